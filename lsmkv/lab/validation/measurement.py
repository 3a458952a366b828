"""One run of a workload on a real store, with all that each witness saw."""

from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import compaction
import lsmkv
import workloads
from lsmkv.lab.advice.history import sketches_of
from lsmkv.lab.advice.sketches import Sketch
from lsmkv.lab.validation.answers import Answers
from lsmkv.lab.validation.io_counts import KernelMeter, TableCensus
from lsmkv.lab.validation.prediction import READ_COST, PredictedStep, Prediction
from lsmkv.lab.validation.recorder import Recorder

_SWEPT_KEYS = 200
_ROWS_PER_SCAN = 100

Progress = Callable[[int], None]


class Job(NamedTuple):
    """What every policy is given."""

    workload: workloads.Workload | workloads.Trace
    seed: int
    options: dict[str, Any]
    """For `lsmkv.open`."""

    def open(self, folder: Path, policy: compaction.Policy) -> lsmkv.Store:
        """The caller waits for each merge, so that a run repeats exactly."""
        return lsmkv.open(folder, policy, background=False, read_cost=READ_COST, **self.options)

    def phases(
        self, store: workloads.Store, after_batch: Progress
    ) -> Iterator[tuple[str, dict[str, Any]]]:
        """Perform each phase, and yield its name and summary. `after_batch` gets a total so far."""
        done = 0

        def progress(count: int) -> None:
            after_batch(done + count)

        for name, perform in (("load", workloads.load), ("run", workloads.run)):
            result = perform(store, self.workload, seed=self.seed, progress=progress)
            done += result.operations
            yield name, result.summary()


class Sweep(NamedTuple):
    """The counts of the reads that `compare` adds after a run."""

    predicted: Counter[str]
    counted: Counter[str]


class Measurement(NamedTuple):
    steps: list[lsmkv.Step]
    predicted: list[PredictedStep]
    sketches: dict[int, Sketch]
    written: dict[str, int]
    """The engine's count of the bytes in its write calls, by kind of file."""
    tables: list[Counter[str]]
    kernel: dict[str, int] | None
    phases: dict[str, dict[str, Any]]
    answers: Answers
    sweep: Sweep
    live_bytes: int

    @property
    def record_bytes(self) -> int:
        """The mean length of a live record."""
        return self.live_bytes // max(len(self.answers.live_keys), 1)


def measure(
    folder: Path,
    job: Job,
    policy: compaction.Policy,
    twin: compaction.Policy,
    progress: Progress | None = None,
) -> Measurement:
    """`twin` is a second object of the same policy, for the prediction."""
    meter, answers = KernelMeter(), Answers()
    prediction = Prediction(twin, job.options["memtable_bytes"], job.options.get("compression"))
    phases = {}
    with job.open(folder, policy) as store:
        census = store._engine.directory.system = TableCensus(folder)
        at_opening = Counter(store.stats()["written_bytes"])
        recorder = Recorder(store, [prediction, answers])

        def after_batch(count: int) -> None:
            meter.stop()
            recorder.drain()
            census.count_spent()
            if progress:
                progress(count)
            meter.start()

        meter.start()
        for name, summary in job.phases(recorder, after_batch):
            phases[name] = summary
            recorder.drain()
            store.flush()
            prediction.flush()
        meter.stop()
        written = dict(Counter(store.stats()["written_bytes"]) - at_opening)
        steps, sketches, tables = store.ledger(), sketches_of(store), census.finish()
    return Measurement(
        steps=steps,
        predicted=prediction.steps,
        sketches=sketches,
        written=written,
        tables=tables,
        kernel=meter.counts,
        phases=phases,
        answers=answers,
        sweep=_sweep(folder, job, prediction, answers),
        live_bytes=prediction.live_bytes(),
    )


def served(*steps: lsmkv.Step) -> Counter[str]:
    """The engine's counts that `PredictedStep.served` predicts. It expects no extra probe."""
    names = ("reads", "probes", "hits", "hit_probes", "extra_probes")
    return Counter({name: sum(getattr(step, name) for step in steps) for name in names})


def _sweep(folder: Path, job: Job, prediction: Prediction, answers: Answers) -> Sweep:
    """Reopen the store, scan all of it, and get keys that are present, deleted and absent."""
    predicted = prediction.reopen_read_only()
    with lsmkv.open(folder, read_only=True, **job.options) as store:
        before = served(*store.ledger())
        recorder = Recorder(store, [prediction, answers])
        written = list(answers.digests)
        for key in written[:: 1 + len(written) // _SWEPT_KEYS]:
            recorder.get(key)
            recorder.get(key + b"\0")
            recorder.scan(b"", key, limit=2, reverse=True)
        for start in [b"", *answers.live_keys[_ROWS_PER_SCAN::_ROWS_PER_SCAN]]:
            recorder.scan(start, None, limit=_ROWS_PER_SCAN + 1)
        recorder.drain()
        counted = served(*store.ledger())
        counted.subtract(before)
    return Sweep(predicted, counted)
