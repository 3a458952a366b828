"""One store's part in `lsmkv ycsb`: its phases, and what they wrote and left on disk."""

import dataclasses
import time
from functools import partial
from pathlib import Path
from typing import Any

import compaction
import lsmkv
import workloads
from lsmkv.cli.load_tests.plan import Plan
from lsmkv.cli.load_tests.workload_options import progress_bar
from lsmkv.cli.terminal import printable
from lsmkv.lab import timeline
from lsmkv.lab.disk_meter import WriteMeter, disk_bytes
from lsmkv.lab.ledger_costs import costs_between


class Trial:
    """Performs `phases` on the store in `folder`. With an `interval`, it also keeps a timeline."""

    def __init__(self, plan: Plan, phases: list[str], folder: Path, interval: float | None) -> None:
        self._plan, self._phases, self._interval = plan, phases, interval
        self.texts: list[str] = []
        self.timeline: list[timeline.Row] = []
        create = phases != ["run"] or isinstance(plan.workload, workloads.Trace)
        with self._open(folder, create) as store:
            maps_its_log = plan.options["read_mode"] == "mmap" and not plan.options["sync"]
            maps_writes = getattr(store, "maps_writes", False) if plan.other else maps_its_log
            self._meter = meter = WriteMeter(folder, maps_writes)
            policy = None if plan.other else plan.policy or compaction.policy(store.policy)
            figures = {phase: self._perform(phase, store, policy) for phase in phases}
        put = sum(phase["put_bytes"] for phase in figures.values())
        written = sum(phase["written_bytes"] or 0 for phase in figures.values())
        self.report: dict[str, Any] = plan.report(policy.spec if policy else None, figures) | {
            "disk_bytes": disk_bytes(folder),
            "write_amplification": written / put if meter.counter and put else None,
            "write_counter": meter.counter,
        }

    def _open(self, folder: Path, create: bool) -> Any:
        plan = self._plan
        if not plan.other:
            return lsmkv.open(folder, plan.policy, create=create, **plan.options)
        if plan.other.check_folder(folder) and not create:
            raise FileNotFoundError(f"there is no store in {folder}; load it first")
        return plan.other.open(folder, plan.options, plan.workload.threadcount)

    def _perform(self, phase: str, store: Any, policy: compaction.Policy | None) -> dict[str, Any]:
        """Only lsmkv has a `policy`, and with it the costs of its compaction."""
        plan, workload = self._plan, self._plan.workload
        if phase == "load" and "run" in self._phases:  # the run needs every record
            workload = dataclasses.replace(workload, target=0, maxexecutiontime=0)
        observe = partial(timeline.position, store) if policy else dict
        series = workloads.Timeline(self._interval, observe) if self._interval else None
        first, steps_before = observe(), store.ledger() if policy else []
        count = len(workload.loaded) if phase == "load" else workload.operationcount
        perform = workloads.load if phase == "load" else workloads.run
        with progress_bar(f"{printable(plan.label)} {phase}", count) as progress:
            written = self._meter.read()
            result = perform(store, workload, seed=plan.seed, progress=progress, timeline=series)
            last, ended = observe(), time.perf_counter()
            if hasattr(store, "flush"):
                store.flush()  # so that each phase is charged for all of its own merges
            flush_seconds, written = time.perf_counter() - ended, self._meter.read() - written
        figures = result.summary() | {
            "flush_seconds": flush_seconds,
            "put_bytes": result.put_bytes,
            "written_bytes": written if self._meter.counter else None,
        }
        rows = series.rows if series else []
        if policy:
            figures["costs"] = costs_between(steps_before, steps := store.ledger(), policy)
            timed = [step for step in steps if first["step"] < step.number <= last["step"]]
            figures["largest_merge_share"] = _largest_merge_share(timed)
            if rows:
                timeline.add_steps(rows, first, steps, policy)
        self.timeline += [{"store": plan.label, "phase": phase} | row for row in rows]
        self.texts.append(result.text())
        return figures


def _largest_merge_share(steps: list[lsmkv.Step]) -> float:
    """The bytes of the largest merge of several files, over those of the store afterwards."""
    merges = [step.merged_bytes for step in steps if step.stop - step.start > 1]
    return max(merges) / max(sum(steps[-1].sizes), 1) if merges else 0.0
