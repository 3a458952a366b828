"""Locust as a library: the master, or the only process, and a worker."""

import contextlib
import logging
import signal
import subprocess
import sys
from collections.abc import Callable, Iterator
from typing import Any, ClassVar

import gevent
import locust
from gevent.event import Event
from locust.argument_parser import get_parser
from locust.env import Environment
from locust.stats import stats_history

from lsmkv.cli.load_tests.signals import ending_signals
from lsmkv.cli.terminal import complain, err
from lsmkv.lab.locust import StoreUser, with_total_costs
from lsmkv.lab.other_stores import OtherStore, choose_store
from workloads.peers import PEERS, Peer

Address = tuple[str, int]

_FASTEST_SPAWN_RATE = 100  # above which locust warns


class YcsbUser(StoreUser):
    """The commands set its attributes before they call `lead` or `work`.

    `options` has a "store" if that is not lsmkv.
    """

    other: ClassVar[OtherStore | None] = None

    @classmethod
    @contextlib.contextmanager
    def open_store(cls, share: int, shares: int) -> Iterator[Any]:
        name = cls.options.get("store", "lsmkv")
        # A name from the master must never run a file.
        other = cls.other or (choose_store(name) if name in PEERS else None)
        if name != (other.name if other else "lsmkv"):
            raise ValueError(f"the master tests {name}; start each worker with the same --store")
        if not other:
            with super().open_store(share, shares) as store:
                yield store
            return
        with cls._folder_of(share, shares) as path, other.open(path, cls.options) as store:
            yield store

    @classmethod
    @contextlib.contextmanager
    def watch(cls, store: Any) -> Iterator[dict[str, Any]]:
        if "store" not in cls.options:
            with super().watch(store) as figures:
                yield figures
            return
        yield {}
        if isinstance(store, Peer):  # on a real thread, so that heartbeats go on meanwhile
            gevent.get_hub().threadpool.apply(store.flush)
        elif hasattr(store, "flush"):
            store.flush()


class _Complaints(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        complain(record.levelname.lower(), self.format(record))


def lead(
    show: Callable[[dict[str, Any], dict[str, int]], None],
    *,
    users: int,
    workers: int,
    address: Address,
    worker_arguments: list[str] | None,
    page: Address | None,
) -> int:
    """Run one test, or serve the page until a signal, and return the exit code.

    `show` is given each test's phases and locust's own counts. With no `worker_arguments`, the
    workers are someone else's to start.
    """

    def report(phases: dict[str, Any]) -> None:
        total = runner.stats.total
        counts = {"requests": total.num_requests, "failures": total.num_failures}
        counts |= {"users": runner.target_user_count, "workers": workers}
        show(with_total_costs(phases), counts)

    rate = min(users, _FASTEST_SPAWN_RATE)
    user = type(YcsbUser.__name__, (YcsbUser,), {"report": staticmethod(report)})
    environment = _environment(user, f"--users={users}", f"--spawn-rate={rate}")
    runner = (
        environment.create_master_runner(*address) if workers else environment.create_local_runner()
    )
    environment.events.init.fire(environment=environment, runner=runner)
    interrupted = _on_signal()
    with contextlib.ExitStack() as stack:
        processes = []
        if worker_arguments is None:
            err.print(f"waiting for {workers} workers on {address[0]}:{address[1]}")
        else:
            for _ in range(workers):
                processes.append(stack.enter_context(_worker(runner.server.port, worker_arguments)))
        stack.callback(runner.quit)
        while runner.worker_count < workers:
            if any(process.poll() is not None for process in processes):
                raise OSError("a worker ended before it had connected")
            if interrupted.wait(0.02):
                return 130
        if page:
            _serve_page(environment, *page)
            interrupted.wait()
        else:
            stack.callback(gevent.spawn(runner.start, users, rate).kill)
            _until_quit(runner, interrupted)
    return environment.process_exit_code or (130 if interrupted.is_set() and not page else 0)


def work(address: Address) -> None:
    environment = _environment(YcsbUser)
    try:
        runner = environment.create_worker_runner(*address)
    except ConnectionError:
        raise OSError(f"no master answered at {address[0]}:{address[1]}") from None
    environment.events.init.fire(environment=environment, runner=runner)
    _until_quit(runner, _on_signal())
    runner.quit()
    environment.events.quitting.fire(environment=environment, reverse=True)


def _environment(user: type[locust.User], *arguments: str) -> Any:
    logging.basicConfig(handlers=[_Complaints()], format="%(message)s")
    del sys.argv[1:]  # the page would parse them as locust's own
    options = get_parser(default_config_files=[]).parse_args(arguments)
    return Environment(
        user_classes=[user], events=locust.events, parsed_options=options, host=user.host
    )


def _on_signal() -> Event:
    """A KeyboardInterrupt would land in whichever user was running, so set an event instead."""
    interrupted = Event()
    for number in signal.SIGINT, *ending_signals():
        gevent.signal_handler(number, interrupted.set)
    return interrupted


def _until_quit(runner: Any, interrupted: Event) -> None:
    gevent.wait([gevent.spawn(runner.greenlet.join), interrupted], count=1)


@contextlib.contextmanager
def _worker(port: int, arguments: list[str]) -> Iterator["subprocess.Popen[bytes]"]:
    command = [sys.executable, "-P", "-m", "lsmkv", "locust-worker", str(port), *arguments]
    # Detached from the terminal, a worker misses Ctrl-C, and is stopped in order by the master.
    with subprocess.Popen(command, stdin=subprocess.DEVNULL, start_new_session=True) as process:
        try:
            yield process
        finally:
            process.terminate()


def _serve_page(environment: Environment, host: str, port: int) -> None:
    page = environment.create_web_ui(host, port)
    gevent.spawn(stats_history, environment.runner)
    while not (page.server and page.server.started):
        gevent.sleep(0.01)
    err.print(f"locust is at http://{host}:{page.server.server_port}/; Ctrl-C ends it")
