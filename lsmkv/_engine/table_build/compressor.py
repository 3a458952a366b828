"""Compressing the values of a flush one by one, and choosing the dictionary to do it with.

The same flushes in the same order give the same bytes, whatever the threads do.
"""

import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from math import isclose
from typing import Any

from lsmkv._engine.raw import zstd

SHORTEST_VALUE = 16  # a shorter one could not pay for a frame's header

# A compaction and an ingest number their dictionaries apart from the flushes that go on meanwhile.
FLUSH_NUMBERS = range(1, 96)
INGEST_NUMBERS = range(96, 128)
COMPACTION_NUMBERS = range(128, 256)

_SAMPLE_BYTES = 1 << 20
_SAMPLE_VALUES = 4096
_LARGEST_SAMPLE = 16 << 10
_LARGEST_DICTIONARY = 32 << 10
_BYTES_PER_DICTIONARY_BYTE = 16
_SMALLEST_DICTIONARY = 256
_INCOMPRESSIBLE = 0.97
_CHANGE = 0.1  # a ratio that moves by less is no reason to train, or to change dictionaries
_BYTES_PER_THREAD = 1 << 20
_SHORT_VALUE = 256  # below this, a call's fixed cost dominates, so level 3 adds little time


class Compressor:
    """Compresses batches of values, and trains a new dictionary when the data has changed."""

    def __init__(self, numbers: range = FLUSH_NUMBERS) -> None:
        self._zstd = zstd.library()
        self._numbers = numbers
        self._most_threads = min(os.cpu_count() or 1, 4)
        self._dictionary = b""
        self._trained_at = (0.0, 0.0, 0)  # the two ratios and the size, when it last trained
        self._in_use: Mapping[int, bytes] = {}
        self._may_inherit = True

    def follow(self, dictionaries: Mapping[int, bytes]) -> None:
        """Keep clear of the numbers of these, which come oldest first.

        The first call also starts from the newest of them, to spare a reopened store the training.
        """
        self._in_use = dictionaries
        if self._may_inherit:
            self._may_inherit = False
            newest = [b"", *filter(None, dictionaries.values())][-1]
            with suppress(self._zstd.ZstdError):  # a malformed one is for a read to report
                self._frames(newest, [b" "], 0)
                self._dictionary = newest

    def forget(self) -> None:
        """Train afresh. A dictionary holds pieces of values, which may have been deleted since."""
        self._dictionary = b""
        self._trained_at = (0.0, 0.0, 0)
        self._may_inherit = False

    def compress(
        self, values: Callable[[int], list[bytes]], count: int, length: int
    ) -> tuple[int, bytes, Sequence[Any]] | None:
        """A dictionary's number and content, and a frame for each value, unless none would shrink.

        `values(n)` is every nth of `count` values, which have `length` bytes in all.
        """
        stride = max(count // _SAMPLE_VALUES, min(length // _SAMPLE_BYTES, count // 64), 1)
        sample = [value[:_LARGEST_SAMPLE] for value in values(stride)]
        dictionary = self._choose(sample, length) if sample else None
        if dictionary is None:
            return None
        number = self._number(dictionary)
        if number is None:
            number, dictionary = 0, b""
        threads = min(length // _BYTES_PER_THREAD, self._most_threads)
        return number, dictionary, self._frames(dictionary, values(1), threads)

    def _choose(self, sample: list[bytes], length: int) -> bytes | None:
        """The dictionary to use, which may be empty, or None if the sample does not compress."""
        trial = sample[:: 2 * (1 + len(sample) // 512)]  # the rest is to train on
        joined = b"".join(trial)
        solid = self._ratio(b"", [joined])
        if solid > _INCOMPRESSIBLE:
            return None
        ratio = self._ratio(self._dictionary, trial)
        size = min(length // _BYTES_PER_DICTIONARY_BYTE, _LARGEST_DICTIONARY)
        if self._has_changed(solid, ratio, size) and (trained := self._train(sample[1::2], size)):
            if (better := self._ratio(trained, trial)) < (1 - _CHANGE) * ratio:
                self._dictionary, ratio = trained, better
            self._trained_at = (solid, ratio, size)
        # A table holds its dictionary twice, which a small flush may not repay.
        ratio += 2 * len(self._dictionary) / length
        return self._dictionary if ratio < self._ratio(b"", trial) else b""

    def _has_changed(self, solid: float, ratio: float, size: int) -> bool:
        last_solid, last_ratio, last_size = self._trained_at
        alike = isclose(solid, last_solid, rel_tol=_CHANGE)
        alike = alike and isclose(ratio, last_ratio, rel_tol=_CHANGE)
        return (not alike or size > 2 * last_size) and self._number(None) is not None

    def _train(self, sample: list[bytes], size: int) -> bytes | None:
        if size < _SMALLEST_DICTIONARY:
            return None
        try:
            trained = self._zstd.train_dictionary(
                size, sample, k=200, d=8, f=16, steps=1, split_point=1.0, level=1, dict_id=1
            )
        except self._zstd.ZstdError:  # it found too little to go on
            return None
        return bytes(trained.as_bytes())

    def _number(self, dictionary: bytes | None) -> int | None:
        """A dictionary's number, or else a free one, or None. The empty dictionary's is 0."""
        if dictionary == b"":
            return 0
        known = [n for n in self._numbers if n in self._in_use and self._in_use[n] == dictionary]
        return next(iter(known or [n for n in self._numbers if n not in self._in_use]), None)

    def _ratio(self, dictionary: bytes, values: list[bytes]) -> float:
        frames = self._frames(dictionary, values, 0)
        stored = sum([len(frames[at]) - len(zstd.MAGIC) + 1 for at in range(len(values))])
        return stored / sum(map(len, values))

    def _frames(self, dictionary: bytes, values: list[bytes], threads: int) -> Sequence[Any]:
        level = 3 if sum(map(len, values[:64])) < _SHORT_VALUE * len(values[:64]) else 1
        shared = None
        if dictionary:
            shared = self._zstd.ZstdCompressionDict(dictionary)
            shared.precompute_compress(level=level)
        context = self._zstd.ZstdCompressor(level=level, dict_data=shared, write_dict_id=False)
        return zstd.compress_each(context, values, threads)
