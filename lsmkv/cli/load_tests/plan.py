"""One store's load test, as `lsmkv ycsb` and `lsmkv locust` set it up and report it."""

import dataclasses
from typing import Any

import compaction
import lsmkv
from lsmkv.cli.load_tests.workload_options import FLUSHES_WANTED, USUAL_MEMTABLE_BYTES
from lsmkv.cli.policies import load_policy
from lsmkv.lab.other_stores import OtherStore, choose_store
from lsmkv.lab.requirements import Requirement
from workloads import Trace, Workload

_TOTALS = ("operations", "failures", "seconds", "throughput", "target", "unissued")
# Operations per second, for a run that has no count. Not its target, or runs at different rates
# would test stores with different memtables.
_GUESSED_RATE = 50_000
_MIN_MEMTABLE_BYTES = 4 << 10
_MIN_WRITE_BUFFER = 64 << 10  # of LevelDB and RocksDB


@dataclasses.dataclass(frozen=True)
class Plan:
    source: str
    workload: Workload | Trace
    seed: int
    other: OtherStore | None
    """None stands for lsmkv."""
    policy: compaction.Policy | None
    options: dict[str, Any]
    """Arguments for `lsmkv.open`. Another store takes those that it has a use for."""
    shrunk: bool
    """Whether it has a smaller memtable than usual, without the user's asking."""
    requirements: list[Requirement]
    swept: bool = False
    """Whether it is one of several that differ only in their target."""

    @property
    def name(self) -> str:
        return self.other.name if self.other else "lsmkv"

    @property
    def label(self) -> str:
        return f"{self.name} at {self.workload.target:,.0f}" if self.swept else self.name

    def report(self, policy: str | None, phases: dict[str, Any]) -> dict[str, Any]:
        """The JSON report. Its top-level totals and requirements are those of the last phase."""
        *_, last = phases.values()
        if isinstance(self.workload, Trace):
            properties = self.workload.properties()
        else:
            fields = dataclasses.asdict(self.workload)
            properties = {name.replace("_", "."): value for name, value in fields.items()}
        return {
            "workload": self.source,
            "name": self.name,
            "policy": policy,
            **{total: last[total] for total in _TOTALS},
            "requirements": [requirement.check(last) for requirement in self.requirements],
            **phases,
            "seed": self.seed,
            "compiled": lsmkv.compiled,
            "store": self.options,
            "properties": properties,
            "memtable_shrunk": self.shrunk,
        }


def make_plans(
    source: str,
    workload: Workload | Trace,
    seed: int,
    stores: list[str],
    policy: str | None,
    requirements: list[Requirement],
    *,
    shrink: bool,
    shares: int = 1,
    **options: Any,
) -> list[Plan]:
    """A plan for each of `stores`. `options` that are None are left to the store.

    A small workload fits in the usual memtable, and never reaches the policy. With `shrink`, the
    memtable is fitted to the workload.
    """
    options = {name: value for name, value in options.items() if value is not None}
    others = [choose_store(spec) for spec in stores]
    if all(others) and (policy or "max_files" in options):
        raise ValueError(f"--{'policy' if policy else 'max-files'} applies only to --store lsmkv")
    chosen = load_policy(policy) if policy else None
    plans: list[Plan] = []
    for other in others:
        usual = getattr(other.kind, "usual_buffer_bytes", None) if other else USUAL_MEMTABLE_BYTES
        size = usual or USUAL_MEMTABLE_BYTES
        if shrink:
            fitted = min(USUAL_MEMTABLE_BYTES, _written_bytes(workload) // shares // FLUSHES_WANTED)
            size = max(fitted, _MIN_WRITE_BUFFER if other else _MIN_MEMTABLE_BYTES)
        shrunk = bool(usual) and "memtable_bytes" not in options and size < USUAL_MEMTABLE_BYTES
        sized = {"memtable_bytes": size} | options
        plan = Plan(source, workload, seed, other, chosen, sized, shrunk, requirements)
        if plan.name in [earlier.name for earlier in plans]:
            raise ValueError(f"--store names {plan.name} more than once")
        plans.append(plan)
    return plans


def _written_bytes(workload: Workload | Trace) -> int:
    if isinstance(workload, Trace):
        return workload.written_bytes
    count = workload.operationcount or _GUESSED_RATE * (workload.maxexecutiontime or 60)
    write_shares = [1 - read - scan for read, _, _, scan, *_ in workload.mixes]
    writes = count * sum(write_shares) / len(write_shares)
    record_bytes = 24 + workload.fieldcount * (workload.fieldlength + 9)
    return int((len(workload.loaded) + writes) * record_bytes)
