"""A locust user that performs a workload. Importing this patches the process for gevent."""

import json
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any, ClassVar

import locust
from locust.env import Environment
from locust.runners import MasterRunner, WorkerRunner

from workloads._locust.master import Coordinator
from workloads._locust.worker import Shard
from workloads._running.client import Store
from workloads._ycsb.workload import Workload

__all__ = ["WorkloadUser"]

_shards: dict[Environment, Shard] = {}


class WorkloadUser(locust.User):
    """A locust user that performs a workload. Subclass it, set `workload`, and write `open_store`.

    Each process opens one store, loads its share of the records, and lets its users take turns at
    its share of the operations. If several subclasses take part, the first one decides the workload
    and the store. Workers are sent the master's `workload`, `seed` and `options`.

    workload: what to perform, from `workloads.workload`.
    seed: decides the operations and the values.
    options: plain data for `open_store`.
    """

    abstract = True
    host = "in-process"  # the web page insists on one

    workload: ClassVar[Workload]
    seed: ClassVar[int] = 0
    options: ClassVar[dict[str, Any]] = {}

    @classmethod
    def open_store(cls, share: int, shares: int) -> AbstractContextManager[Store]:
        """Return a context manager for the store of share number `share`, from 0, of `shares`.

        It is left after the test. Unless a subclass defines it, it raises NotImplementedError.
        """
        raise NotImplementedError(f"{cls.__name__} must define open_store(share, shares)")

    @classmethod
    def watch(cls, store: Any) -> AbstractContextManager[dict[str, Any]]:
        """Return a context manager that surrounds each phase on `store`, and gives a dict.

        The plain data left in that dict is reported under "stores". By default there is none.
        """
        return nullcontext({})

    @classmethod
    def report(cls, phases: dict[str, Any]) -> None:
        """Print the summaries of "load" and "run" as JSON. The master calls it after each test."""
        print(json.dumps(phases, indent=2), flush=True)

    @locust.task
    def perform(self) -> None:
        """Perform the workload's next operation."""
        _shards[self.environment].perform_next()

    @contextmanager
    def timed(self, name: str) -> Iterator[Any]:
        """Yield the store to a task of your own, and report the block's time under `name`.

        An exception in the block is counted as a failure, and is not raised.
        """
        with _shards[self.environment].timed(name) as store:
            yield store


def _listen_on_loopback(parser: Any) -> None:
    parser.set_defaults(master_bind_host="127.0.0.1", web_host="127.0.0.1")


def _attach(environment: Environment, **_: object) -> None:
    users = [user for user in environment.user_classes if issubclass(user, WorkloadUser)]
    if users and not isinstance(environment.runner, WorkerRunner):
        Coordinator(environment, users[0])
    if users and not isinstance(environment.runner, MasterRunner):
        _shards[environment] = Shard(environment, users[0])


_events: Any = locust.events
_events.init_command_line_parser.add_listener(_listen_on_loopback)
_events.init.add_listener(_attach)
