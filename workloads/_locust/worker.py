"""One process's part in a locust test: a store, its share of the workload, and its measurements.

    master <- ready -- worker    once, when it can take these messages
    master -- load --> worker    open the store and load it
    master <- loaded - worker
    master -- run ---> worker    once all have loaded
    master -- stop --> worker    only if the test is cut short
    master <- done --- worker    with the results or an error, once the store is closed

Without workers, locust hands the same messages to the one process.
"""

import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import gevent
from gevent.event import Event
from locust.runners import WorkerRunner

from workloads._running.client import Client
from workloads._running.results import ERROR
from workloads._running.schedule import Schedule
from workloads._ycsb.operations import NAMES, Operation, Operations
from workloads._ycsb.workload import Workload

READY, LOAD, LOADED, RUN, STOP, DONE = (
    f"workload_{name}" for name in ("ready", "load", "loaded", "run", "stop", "done")
)

_YIELD_SECONDS = 0.01
_LATENCIES_HELD = 4096


class Shard:
    _client: Client

    def __init__(self, environment: Any, user: Any) -> None:
        self._events, self._runner, self._user = environment.events, environment.runner, user
        self._serving = gevent.Greenlet()
        self._may_run, self._running, self._over = Event(), Event(), Event()
        self._schedule = Schedule(iter(()), 0, 0)
        self._busy_users = 0
        self._latencies: dict[str, list[int]] = defaultdict(list)
        self._runner.register_message(LOAD, self._on_load)
        self._runner.register_message(RUN, lambda **_: self._may_run.set())
        self._runner.register_message(STOP, self._on_stop)
        if isinstance(self._runner, WorkerRunner):
            self._events.test_stopping.add_listener(self._abandon)
        self._runner.send_message(READY)

    def perform_next(self) -> None:
        self._wait_for_run()
        client = self._client
        self._busy_users += 1
        # Joining for one turn lets others have an inserted record while this user waits.
        turns, begin = self._schedule.join()
        try:
            if (operation := next(turns, None)) is None:
                self._running.clear()
                self._over.set()
                return
            kind, start = operation[0], begin()
            try:
                client.perform([operation], lambda: start)
            except Exception as error:
                self._record(NAMES[kind], time.perf_counter_ns() - start, ERROR, error)
            else:
                outcome = client.problems.pop()[1] if client.problems else None
                self._record(NAMES[kind], client.latencies[kind].pop(), outcome)
        finally:
            turns.close()
            self._busy_users -= 1

    @contextmanager
    def timed(self, name: str) -> Iterator[Any]:
        self._wait_for_run()
        self._busy_users += 1
        start = time.perf_counter_ns()
        try:
            yield self._store
        except Exception as error:
            self._record(name, time.perf_counter_ns() - start, ERROR, error)
        else:
            self._record(name, time.perf_counter_ns() - start)
        finally:
            self._busy_users -= 1

    def _wait_for_run(self) -> None:
        # An event wakes its waiters even if it has been cleared again since.
        while not self._running.is_set():
            self._running.wait()

    def _record(
        self, name: str, nanoseconds: int, outcome: str | None = None, error: object = None
    ) -> None:
        self._latencies[name].append(nanoseconds)
        if len(self._latencies[name]) == _LATENCIES_HELD:
            self._client.result._add_latencies(name, self._latencies.pop(name))
        failure = None
        if outcome:
            failure = (error or outcome) if self._client.is_failure(outcome) else None
            self._client.result._add_problem(name, outcome, failure is not None)
        self._events.request.fire(
            request_type="store",
            name=name,
            response_time=nanoseconds / 1e6,
            response_length=0,
            context={},
            exception=failure,
        )

    def _on_load(self, msg: Any, **_: object) -> None:
        self._may_run.clear()
        self._over.clear()
        self._serving = gevent.spawn(self._serve, **msg.data)

    def _on_stop(self, **_: object) -> None:
        self._schedule.stop()
        self._over.set()
        self._may_run.set()

    def _abandon(self, **_: object) -> None:
        """The master collects the results before it stops locust, so this stop is not its own."""
        if self._serving:
            error = f"worker {self._runner.client_id} was stopped"
            self._runner.send_message(DONE, {"error": error})
            self._on_stop()
            self._serving.join()

    def _serve(
        self, workload: dict[str, Any], seed: int, options: dict[str, Any], share: int, shares: int
    ) -> None:
        user = self._user
        phases: dict[str, Any] = {}
        try:
            user.workload, user.seed, user.options = Workload(**workload), seed, options
            operations = Operations(user.workload, seed, share, shares)
            with user.open_store(share, shares) as self._store:
                with self._phase("load", operations, phases, shares):
                    self._client.perform(self._loading(operations))
                self._runner.send_message(LOADED)
                self._may_run.wait()
                with self._phase("run", operations, phases, shares):
                    self._let_users_run(operations, shares)
        except Exception as error:
            self._runner.send_message(DONE, {"error": str(error) or repr(error)})
        else:
            self._send_locust_statistics()
            self._runner.send_message(DONE, phases)

    @contextmanager
    def _phase(
        self, name: str, operations: Operations, phases: dict[str, Any], shares: int
    ) -> Iterator[None]:
        self._client, self._schedule = Client(self._store, operations), Schedule(iter(()), 0, 0)
        result = self._client.result
        with self._user.watch(self._store) as figures:
            start = time.perf_counter()
            yield
            result.seconds = time.perf_counter() - start
            self._schedule.add_unissued(result, -(-operations.workload.operationcount // shares))
        self._client.collect()
        while self._latencies:
            result._add_latencies(*self._latencies.popitem())
        phases[name] = {"result": result._dump(), "figures": figures}

    def _loading(self, operations: Operations) -> Iterator[Operation]:
        """The inserts, with pauses in which locust can send its heartbeats."""
        pause = 0.0
        for batch in operations.load():
            for operation in batch:
                if time.monotonic() > pause:
                    gevent.sleep(0)
                    pause = time.monotonic() + _YIELD_SECONDS
                    if self._over.is_set():
                        return
                yield operation
            self._client.collect()

    def _let_users_run(self, operations: Operations, shares: int) -> None:
        if self._over.is_set():
            return
        seconds = operations.workload.maxexecutiontime
        self._schedule = Schedule(operations.run(), operations.workload.target / shares, seconds)
        self._running.set()
        self._over.wait(seconds or None)
        self._running.clear()
        while self._busy_users:
            gevent.sleep(0.001)

    def _send_locust_statistics(self) -> None:
        """Locust's own come only every few seconds, and the master is about to report them."""
        if isinstance(self._runner, WorkerRunner):
            data: dict[str, Any] = {}
            self._events.report_to_master.fire(client_id=self._runner.client_id, data=data)
            self._runner.send_message("stats", data)
