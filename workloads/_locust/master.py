"""The master's part in a locust test: hand out shares, start them together, and sum the results."""

import dataclasses
import logging
import math
from collections import defaultdict
from typing import Any

import gevent
import locust.stats
from locust.runners import STATE_MISSING, STATE_SPAWNING, MasterRunner

from workloads._locust.worker import DONE, LOAD, LOADED, READY, RUN, STOP
from workloads._running.results import Result

logger = logging.getLogger("workloads")


def _three_digits(milliseconds: float) -> float:
    """Locust's own rounding, to whole milliseconds, would show every percentile as 0."""
    digits = 2 - math.floor(math.log10(milliseconds)) if milliseconds > 0 else 0
    return round(milliseconds, min(digits, 3))


def _log_finely(entry: Any, milliseconds: float | None) -> None:
    """Let locust keep its totals, but not its histogram. Early versions have no hook for that."""
    histogram, entry.response_times = entry.response_times, defaultdict(int)
    _log_coarsely(entry, milliseconds)
    entry.response_times = histogram
    if milliseconds is not None:
        histogram[_three_digits(milliseconds)] += 1


_entry_class: Any = locust.stats.StatsEntry
_log_coarsely, _entry_class._log_response_time = _entry_class._log_response_time, _log_finely


class Coordinator:
    def __init__(self, environment: Any, user: Any) -> None:
        self._environment, self._runner, self._user = environment, environment.runner, user
        self._test = gevent.Greenlet()
        self._workers: list[str] = []
        self._ready: set[str] = set()
        self._loaded: set[str] = set()
        self._done: dict[str, dict[str, Any]] = {}
        self._stopping = False
        self._runner.register_message(READY, lambda msg, **_: self._ready.add(msg.node_id))
        self._runner.register_message(LOADED, lambda msg, **_: self._loaded.add(msg.node_id))
        self._runner.register_message(DONE, self._on_done)
        environment.events.test_start.add_listener(self._on_start)
        environment.events.test_stopping.add_listener(self._on_stopping)

    def _on_start(self, **_: object) -> None:
        runner = self._runner
        self._workers = ["local"]
        if isinstance(runner, MasterRunner):
            present = [worker.id for worker in runner.clients.all if self._answers(worker.id)]
            self._workers = sorted(present, key=runner.get_worker_index)
        if runner.target_user_count < len(self._workers):
            logger.warning("There are fewer users than workers; a share waits until it has a user")
        self._loaded, self._done, self._stopping = set(), {}, False
        self._test = gevent.spawn(self._conduct)

    def _on_done(self, msg: Any, **_: object) -> None:
        self._done.setdefault(msg.node_id, msg.data)
        if "error" in msg.data:
            self._runner.send_message(STOP)

    def _on_stopping(self, **_: object) -> None:
        """Locust gives its workers half a second to quit, so collect their results first."""
        self._stopping = True
        if self._test:
            self._runner.send_message(STOP)
            self._test.join()

    def _conduct(self) -> None:
        job = {
            "workload": dataclasses.asdict(self._user.workload),
            "seed": self._user.seed,
            "options": self._user.options,
            "shares": len(self._workers),
        }
        self._wait_for(self._ready)
        for share, worker in enumerate(self._workers):
            self._runner.send_message(LOAD, job | {"share": share}, worker)
        if self._stopping or self._done:  # they were told to stop before they had begun
            self._runner.send_message(STOP)
        self._wait_for(self._loaded)
        self._runner.stats.reset_all()  # so that locust's rates leave out the loading
        self._runner.send_message(RUN)
        self._wait_for(self._done)
        try:
            self._report()
        finally:
            gevent.spawn(self._end)

    def _wait_for(self, heard: set[str] | dict[str, Any]) -> None:
        while awaited := [w for w in self._workers if w not in heard and w not in self._done]:
            for worker in awaited:
                if not self._answers(worker):
                    self._done[worker] = {"error": f"worker {worker} stopped answering"}
                    self._runner.send_message(STOP)
            gevent.sleep(0.02)

    def _answers(self, worker: str) -> bool:
        if not isinstance(self._runner, MasterRunner):
            return True
        clients = self._runner.clients
        return worker in clients and clients[worker].state != STATE_MISSING

    def _report(self) -> None:
        parts = [self._done[worker] for worker in self._workers]
        if errors := {part["error"] for part in parts if "error" in part}:
            logger.error("\n".join(sorted(errors)))
            self._environment.process_exit_code = 1
            return
        phases = {}
        for name in "load", "run":
            result = Result()
            result.target = self._user.workload.target if name == "run" else 0
            for part in parts:
                result._merge(part[name]["result"])
            phases[name] = result.summary() | {"stores": [part[name]["figures"] for part in parts]}
        self._user.report(phases)

    def _end(self) -> None:
        if not self._environment.web_ui:
            # When its last worker goes missing, locust stops but does not quit.
            if not self._stopping or self._environment.process_exit_code:
                self._runner.quit()
            return
        while self._runner.state == STATE_SPAWNING:  # a later spawn would start the workers again
            gevent.sleep(0.05)
        if not self._stopping:
            self._runner.stop()
