"""The grid of a sweep: the names that vary, their values, and a job for each combination."""

import contextlib
import functools
import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import compaction
import workloads
from lsmkv.lab.validation.measurement import Job, NewPolicy
from lsmkv.lab.validation.planning import rehearse

_MAX_RUNS = 10_000
_SETTINGS = ("k", "memtable_bytes")
_PACE = ("threadcount", "target", "maxexecutiontime")

Value = int | float | str
Source = workloads.Workload | workloads.Trace


class Axis(NamedTuple):
    name: str
    texts: list[str]
    """The values as they were typed, which is how a workload takes its properties."""

    @property
    def is_property(self) -> bool:
        return self.name not in _SETTINGS


class Run(NamedTuple):
    """One store to make."""

    policy: str
    varied: dict[str, Value]
    job: Job
    new_policy: NewPolicy


def parse_axes(options: Sequence[str]) -> list[Axis]:
    """Read each `name=value,value`. Raises ValueError for one that would not make a curve."""
    axes: dict[str, Axis] = {}
    for option in options:
        written, _, values = option.partition("=")
        name = _plain_name(written)
        texts = [text.strip() for text in values.split(",") if text.strip()]
        if not name or not texts:
            raise ValueError(f"--vary takes a name and values, such as k=2,4,8, not {option!r}")
        if name in axes:
            raise ValueError(f"--vary has {name} twice: list all its values in one")
        if name in ("policy", "seed"):
            instead = "repeat --policy" if name == "policy" else "use --seeds"
            raise ValueError(f"--vary does not take {name}: {instead}")
        if name in _PACE:
            raise ValueError(f"--vary does not take {name}, as each run has one unpaced thread")
        parsed = [_value(text) for text in texts]
        if len(set(parsed)) < len(parsed):
            raise ValueError(f"--vary {option} repeats a value; write numbers with no commas")
        if name in _SETTINGS and not all(type(value) is int and value > 0 for value in parsed):
            raise ValueError(f"--vary {name} takes whole numbers from 1 up, not {values!r}")
        axes[name] = Axis(name, texts)
    return list(axes.values())


def refuse_fixed(axes: Sequence[Axis], fixed: Sequence[str]) -> None:
    """Raise ValueError if one of the names that other options have set is also varied."""
    for name in map(_plain_name, fixed):
        if any(axis.name == name for axis in axes):
            raise ValueError(f"{name} is both set and varied: leave one of them out")


def _plain_name(written: str) -> str:
    return written.strip().lower().replace("-", "_").replace(".", "_")


def _value(text: str) -> Value:
    for number in (int, float):
        with contextlib.suppress(ValueError, OverflowError):
            if math.isfinite(value := number(text)):
                return value
    return text


def plan_runs(
    axes: Sequence[Axis],
    policies: Mapping[str, Callable[[int], compaction.Policy]],
    read_source: Callable[[dict[str, str]], Source],
    seeds: range,
    *,
    k: int,
    memtable_bytes: int | None,
    options: dict[str, Any],
) -> list[Run]:
    """A run for each policy, point of the grid and seed. A mistake raises before any is made.

    `policies` build each policy from a k, and `read_source` the workload from the properties that
    vary. `k` and `memtable_bytes` hold unless they vary. By default, all the runs have the memtable
    that suits the largest workload, so that a curve shows the effect of one thing.
    """
    count = len(policies) * (seeds.stop - seeds.start) * math.prod(len(a.texts) for a in axes)
    if count > _MAX_RUNS:
        raise ValueError(f"that is {count:,} runs, and a sweep takes at most {_MAX_RUNS:,}")
    properties = [axis for axis in axes if axis.is_property]
    sources = {tuple(point.values()): read_source(point) for point in _points(properties)}
    for axis in properties:
        if not hasattr(next(iter(sources.values())), axis.name):
            raise ValueError(f"--vary {axis.name} would change nothing in this workload")
    writes = {texts: rehearse(source, options) for texts, source in sources.items()}
    usual = memtable_bytes or max(each.usual_memtable_bytes() for each in writes.values())

    runs = []
    for (name, build), point in itertools.product(policies.items(), _points(axes)):
        texts = tuple(point[axis.name] for axis in properties)
        size = int(point.get("memtable_bytes", usual))
        writes[texts].check_flushes(size)
        new_policy = functools.partial(build, int(point.get("k", k)))
        varied = {axis: _value(text) for axis, text in point.items()}
        for seed in seeds:
            job = Job(sources[texts], seed, options | {"memtable_bytes": size})
            runs.append(Run(name, varied, job, new_policy))
    return runs


def _points(axes: Sequence[Axis]) -> list[dict[str, str]]:
    names = [axis.name for axis in axes]
    combinations = itertools.product(*(axis.texts for axis in axes))
    return [dict(zip(names, texts, strict=True)) for texts in combinations]
