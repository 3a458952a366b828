"""One store's turn in `lsmkv ycsb`: its phases, and what they wrote and left on disk."""

import time
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import compaction
import lsmkv
import workloads
from lsmkv.cli.load_tests.workload_options import progress_bar
from lsmkv.cli.terminal import printable
from lsmkv.lab.disk_meter import WriteMeter, disk_bytes
from lsmkv.lab.ledger_costs import costs_between
from lsmkv.lab.other_stores import OtherStore


@dataclass
class Turn:
    name: str
    policy: str | None
    phases: dict[str, dict[str, Any]]
    texts: list[str]
    disk: dict[str, Any]


@dataclass(frozen=True)
class Plan:
    """What is the same for every store."""

    workload: workloads.Workload | workloads.Trace
    phases: list[str]
    seed: int
    policy: compaction.Policy | None
    options: dict[str, Any]

    def perform(self, other: OtherStore | None, folder: Path) -> Turn:
        """On `other`, or on lsmkv if that is None."""
        create = self.phases != ["run"] or isinstance(self.workload, workloads.Trace)
        opened: AbstractContextManager[Any]
        if other:
            if other.check_folder(folder) and not create:
                raise FileNotFoundError(f"there is no store in {folder}; load it first")
            opened = other.open(folder, self.options, self.workload.threadcount)
        else:
            opened = lsmkv.open(folder, self.policy, create=create, **self.options)
        turn = Turn(other.name if other else "lsmkv", None, {}, [], {})
        with opened as store:
            meter = WriteMeter(folder)
            for phase in self.phases:
                if other:
                    self._measure(turn, phase, store, meter)
                    continue
                modelled, before = self.policy or compaction.policy(store.policy), store.ledger()
                self._measure(turn, phase, store, meter)
                turn.policy = modelled.spec
                turn.phases[phase]["costs"] = costs_between(before, store.ledger(), modelled)
        turn.disk = {"disk_bytes": disk_bytes(folder), **_writes(turn, other, meter, self.options)}
        return turn

    def _measure(self, turn: Turn, phase: str, store: Any, meter: WriteMeter) -> None:
        perform: Callable[..., workloads.Result] = getattr(workloads, phase)
        count = len(self.workload.loaded) if phase == "load" else self.workload.operationcount
        with progress_bar(f"{printable(turn.name)} {phase}", count) as progress:
            before = meter.read()
            result = perform(store, self.workload, seed=self.seed, progress=progress)
            ended = time.perf_counter()
            if hasattr(store, "flush"):
                store.flush()  # so that each phase is charged for all of its own merges
            turn.phases[phase] = result.summary() | {
                "flush_seconds": time.perf_counter() - ended,
                "put_bytes": result.put_bytes,
                "written_bytes": meter.read() - before,
            }
        turn.texts.append(result.text())


def _writes(
    turn: Turn, other: OtherStore | None, meter: WriteMeter, options: dict[str, Any]
) -> dict[str, Any]:
    """No figure is given where the counter would miss a part of what the store writes."""
    maps_its_log = options["read_mode"] == "mmap" and not options["sync"]
    maps = getattr(other.kind, "maps_writes", False) if other else maps_its_log
    counted = meter.counter == "write_bytes" or (meter.counter == "wchar" and not maps)
    phases = turn.phases.values()
    put, written = (sum(phase[name] for phase in phases) for name in ("put_bytes", "written_bytes"))
    if not counted:
        for phase in phases:
            phase["written_bytes"] = None
    return {
        "write_amplification": written / put if counted and put else None,
        "write_counter": meter.counter if counted else None,
    }
