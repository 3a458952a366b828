"""The distinct-key run: a run's flushes again, with distinct keys, no filter, misses and scans.

A workload may overwrite from its first flush on, never miss, and have its probes answered by
filters. Here the plain model must be exact at every step, and each probe of a get is a system call.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import compaction
import lsmkv
from lsmkv._internals import read_state_of
from lsmkv.lab.validation.answers import Answers
from lsmkv.lab.validation.io_counts import THIS_THREAD, KernelMeter, ScratchDisk
from lsmkv.lab.validation.measurement import NewPolicy, scratch_store
from lsmkv.lab.validation.prediction import PredictedStep, Prediction
from lsmkv.lab.validation.recorder import Recorder

_NEVER_FULL = 1 << 40
_KEY_BYTES = 9
_MIN_LENGTH = 3 * _KEY_BYTES
_FILLER_BYTES = 16 << 10


class DistinctKeyRun(NamedTuple):
    lengths: list[int]
    """The run's own, but for a flush too short to hold three keys."""
    steps: list[lsmkv.Step]
    predicted: list[PredictedStep]
    answers: Answers
    probes: int
    """Predicted, for the gets that the kernel watched. A file with no data is not read."""
    block_reads: int
    kernel_calls: int | None


class _WithWeights(compaction.Policy):
    """Shows a policy the read weights of another run, whatever the reads of this one."""

    def __init__(self, policy: compaction.Policy, weights: Sequence[float]) -> None:
        self._policy, self._weights = policy, weights
        self._step = 0

    def choose(self, sizes: Sequence[float], read_weight: float) -> tuple[int, int]:
        self._step += 1
        return self._policy.choose(sizes, self._weights[self._step - 1])

    def reset(self) -> None:
        self._step = 0
        self._policy.reset()

    def get_state(self) -> Any:
        return [self._step, self._policy.get_state()]

    def set_state(self, state: Any) -> None:
        self._step = state[0]
        self._policy.set_state(state[1])


def run_distinct_keys(new_policy: NewPolicy, run: Sequence[PredictedStep]) -> DistinctKeyRun:
    lengths = [step.length and max(step.length, _MIN_LENGTH) for step in run]
    policy, twin = (_WithWeights(new_policy(), [s.read_weight for s in run]) for _ in range(2))
    prediction, answers = Prediction(twin, _NEVER_FULL), Answers()
    meter, probes, block_reads = KernelMeter(THIS_THREAD), 0, 0
    options = {"memtable_bytes": _NEVER_FULL, "bloom_bits": 0, "read_mode": "pread"}
    with scratch_store(policy, **options) as store:
        ScratchDisk(store, synced=False)
        recorder = Recorder(store, [prediction, answers])
        for number, length in enumerate(lengths):
            _fill(recorder, number, length)
            recorder.drain()
            store.flush()
            prediction.flush()
            recorder.get(b"m")  # a miss that loads each new table's index, before the meter runs
            recorder.scan(_key(b"m", number // 2), b"n", limit=2)
            recorder.drain()
            counters = read_state_of(store).stack.counters
            probes -= prediction.filled_probes
            block_reads -= counters.block_reads
            meter.start()
            for flush in (0, number // 2, number, number + 1):  # the last has not been written
                recorder.get(_key(b"m", flush))
            meter.stop()
            recorder.drain()
            probes += prediction.filled_probes
            block_reads += counters.block_reads
        steps = store.ledger()
    return DistinctKeyRun(
        lengths, steps, prediction.steps, answers, probes, block_reads, meter.read_calls
    )


def _fill(recorder: Recorder, number: int, length: int) -> None:
    """Write exactly `length` bytes. Every file's keys then span all the keys that start with m."""
    if not length:
        recorder.put(b"", b"")
        return
    recorder.put(_key(b"a", number), b"")
    recorder.put(_key(b"m", number), b"")
    rest = length - 2 * _KEY_BYTES
    parts = 1 + rest // _FILLER_BYTES
    for part in range(parts):
        recorder.put(_key(b"z", number, part), bytes((rest + part) // parts - _KEY_BYTES))


def _key(letter: bytes, number: int, part: int = 0) -> bytes:
    return letter + number.to_bytes(4) + part.to_bytes(4)
