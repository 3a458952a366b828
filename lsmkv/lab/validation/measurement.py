"""The synchronous run: a workload on a store that waits for each merge, so its counts repeat."""

import contextlib
import tempfile
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import compaction
import lsmkv
import workloads
from lsmkv._internals import sketches_of
from lsmkv.lab.advice.sketches import Sketch
from lsmkv.lab.validation.answers import Answers, read_back
from lsmkv.lab.validation.io_counts import KernelMeter, TableCensus, table_sizes
from lsmkv.lab.validation.overwrites import Overwrites
from lsmkv.lab.validation.prediction import READ_COST, PredictedStep, Prediction
from lsmkv.lab.validation.recorder import Recorder
from lsmkv.lab.validation.report import PhaseSummary

Progress = Callable[[int], None]
NewPolicy = Callable[[], compaction.Policy]


@contextlib.contextmanager
def scratch_store(policy: compaction.Policy, **options: Any) -> Iterator[lsmkv.Store]:
    """A store in a temporary folder. It is not in the background unless that is asked for."""
    options.setdefault("background", False)
    with (
        tempfile.TemporaryDirectory(prefix="lsmkv-") as folder,
        lsmkv.open(folder, policy, read_cost=READ_COST, **options) as store,
    ):
        yield store


class Job(NamedTuple):
    """What every policy is given."""

    workload: workloads.Workload | workloads.Trace
    seed: int
    options: dict[str, Any]
    """For `lsmkv.open`."""

    @property
    def operations(self) -> int:
        return len(self.workload.loaded) + self.workload.operationcount

    def perform(
        self, store: workloads.Store, after_batch: Progress, after_phase: Callable[[], None]
    ) -> dict[str, PhaseSummary]:
        """Returns the summary of each phase. `after_batch` gets the operations done so far."""
        summaries: dict[str, PhaseSummary] = {}

        def progress(count: int) -> None:
            after_batch(count + sum(phase["operations"] for phase in summaries.values()))

        for name, phase in (("load", workloads.load), ("run", workloads.run)):
            result = phase(store, self.workload, seed=self.seed, progress=progress)
            summaries[name] = result.summary()
            after_phase()
        return summaries


class ReadBack(NamedTuple):
    """The counts of the reads that `compare` adds after a run."""

    predicted: Counter[str]
    counted: Counter[str]
    scanned_bytes: int


class Measurement(NamedTuple):
    steps: list[lsmkv.Step]
    predicted: list[PredictedStep]
    sketches: dict[int, Sketch]
    written: dict[str, int]
    """The engine's count of the bytes in its write calls, by kind of file."""
    tables: list[Counter[str]]
    tables_kept: int
    kernel: KernelMeter
    phases: dict[str, PhaseSummary]
    answers: Answers
    read_back: ReadBack
    live_bytes: int

    @property
    def record_bytes(self) -> int:
        """The mean length of a live record."""
        return self.live_bytes // max(len(self.answers.live_keys), 1)


def measure(
    job: Job,
    new_policy: NewPolicy,
    timed: bool = False,
    progress: Progress = lambda _: None,
    overwrites: Overwrites | None = None,
) -> Measurement:
    """Run the job, beside its prediction. Only a run that is `timed` waits for the disk."""
    meter, answers, options = KernelMeter(), Answers(), job.options
    prediction = Prediction(
        new_policy(), options["memtable_bytes"], options.get("compression"), overwrites
    )
    with scratch_store(new_policy(), **options) as store:
        census = TableCensus(store, synced=timed)
        recorder = Recorder(store, [prediction, answers])

        def after_batch(count: int) -> None:
            meter.stop()
            recorder.drain()
            census.count_spent()
            progress(count)
            meter.start()

        def after_phase() -> None:
            recorder.drain()
            store.flush()
            prediction.flush()

        meter.start()
        phases = job.perform(recorder, after_batch, after_phase)
        meter.stop()
        if not prediction.steps:
            raise ValueError("the workload wrote nothing, so no policy had anything to merge")
        written, steps, sketches = census.written(), store.ledger(), sketches_of(store)
        tables, tables_kept = census.finish(), len(table_sizes(store.path))
        store.close()
        read_again = _reopen_and_read(store.path, job, prediction, answers)
    return Measurement(
        steps=steps,
        predicted=prediction.steps,
        sketches=sketches,
        written=written,
        tables=tables,
        tables_kept=tables_kept,
        kernel=meter,
        phases=phases,
        answers=answers,
        read_back=read_again,
        live_bytes=prediction.live_bytes(),
    )


def served(*steps: lsmkv.Step) -> Counter[str]:
    """The engine's counts that `PredictedStep.served` predicts. It expects no extra probe."""
    names = ("reads", "probes", "hits", "hit_probes", "extra_probes")
    return Counter({name: sum(getattr(step, name) for step in steps) for name in names})


def _reopen_and_read(folder: str, job: Job, prediction: Prediction, answers: Answers) -> ReadBack:
    predicted = prediction.reopen_read_only()
    with lsmkv.open(folder, read_only=True, **job.options) as store:
        before = served(*store.ledger())
        scanned_bytes = read_back(Recorder(store, [prediction, answers]), answers)
        counted = served(*store.ledger())
        counted.subtract(before)
    return ReadBack(predicted, counted, scanned_bytes)
