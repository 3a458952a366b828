"""A user's own operations, read from a file, in place of a workload."""

import contextlib
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import IO, ClassVar

import numpy as np

from workloads._traces.spool import Spool
from workloads._traces.trace_rows import Request, read_requests
from workloads._ycsb.operations import (
    BATCH_BYTES,
    BATCH_OPERATIONS,
    DELETE,
    INSERT,
    READ,
    SCAN,
    UPDATE,
    Batch,
)
from workloads._ycsb.properties import by_plain_name, parse_boolean, workload
from workloads._ycsb.records import filler

_PROPERTIES = ("operationcount", "preload", "threadcount", "target", "maxexecutiontime")
_WRITES = (UPDATE, INSERT)
_KEY_PADDING = b"_"  # CacheLib pads with zeros, which makes one key of 12 and 120


@dataclass(frozen=True, kw_only=True)
class Trace:
    """A checked trace, which `load` and `run` take as they take a Workload. `trace` makes one.

    operationcount: how many operations the run phase has.
    preload: whether the load phase inserts the keys that were there before the trace began.
    threadcount, target, maxexecutiontime: as in a Workload.
    written_bytes: the bytes of the keys and values that both phases write.
    writeallfields: always true, as a put replaces the whole value.
    dataintegrity: always false, as the values are random.
    expects_misses: always true, so a key that is not found is no failure.
    """

    operationcount: int
    preload: bool
    threadcount: int
    target: float
    maxexecutiontime: float
    written_bytes: int
    _preloaded: Spool[Request] = field(repr=False)
    _requests: Spool[Request] = field(repr=False)

    writeallfields: ClassVar[bool] = True
    dataintegrity: ClassVar[bool] = False
    expects_misses: ClassVar[bool] = True

    @property
    def loaded(self) -> range:
        """The numbers of the records that the load phase inserts."""
        return range(len(self._preloaded))

    def require_an_end(self) -> None:
        """Do nothing: unlike a Workload, a trace always has an end."""

    def properties(self) -> dict[str, object]:
        """Return operationcount, preload, threadcount, target and maxexecutiontime, by name."""
        return {name: getattr(self, name) for name in _PROPERTIES}


def trace(path: str | os.PathLike[str], /, **properties: object) -> Trace:
    """The operations in a CSV or JSON Lines file, with an op, a key and a size in each row.

    A value may stand for the size, and what YCSB's `basic` binding prints is a trace too. The whole
    file is checked now, and ValueError names a bad row by its line. `properties` are
    operationcount, to take only the first so many, preload, threadcount, target and
    maxexecutiontime. With `preload`, the load phase inserts each key whose first operation is a
    read with a size, as that key was there before the trace began. `columns` names the columns in
    order, as "time,key,size,op", or by their headings, as "key=lbn"; several named key make up one.
    `ops` says what other words mean, as "2a=put,28=get,35=skip".

    Returns a Trace. Raises OSError if the file cannot be read, and ValueError for a bad property.

    >>> import pathlib, workloads
    >>> _ = pathlib.Path("ops.csv").write_text("op,key,size\\nput,a,100\\nget,a,100\\n")
    >>> workloads.run(db, workloads.trace("ops.csv")).operations
    2
    """
    with open(path, "rb") as file:
        return read_trace(file, os.fspath(path), properties)


def read_trace(
    source: IO[bytes],
    name: str,
    properties: Mapping[str, object],
    progress: Callable[[int], object] | None = None,
) -> Trace:
    given = by_plain_name(properties)
    columns, ops = given.pop("columns", ""), given.pop("ops", "")
    if unknown := given.keys() - _PROPERTIES:
        raise ValueError(f"a trace takes only {', '.join(_PROPERTIES)}, not {min(unknown)!r}")
    preload = parse_boolean("preload", given.pop("preload", "false"))
    pace = workload("c", **{"operationcount": 0} | given)
    operations = written = 0

    def counted(requests: Iterable[Request], most: int) -> Iterator[Request]:
        nonlocal operations, written
        for row, (kind, key, key_size, size, repeats) in enumerate(requests):
            repeats = min(repeats, most - operations)
            operations += repeats
            if kind in (UPDATE, DELETE):
                written += repeats * (max(len(key), key_size) + size * (kind == UPDATE))
            yield kind, key, key_size, size, repeats
            if operations == most:
                return
            if progress and not row % BATCH_OPERATIONS:
                progress(operations)

    try:
        requests = Spool(
            counted(read_requests(source, columns, ops), pace.operationcount or 1 << 62)
        )
        if not requests:
            raise ValueError("it has no operations")
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None
    preloaded = Spool(_there_before(requests) if preload else ())
    return Trace(
        operationcount=operations,
        preload=preload,
        threadcount=pace.threadcount,
        target=pace.target,
        maxexecutiontime=pace.maxexecutiontime,
        written_bytes=written + sum(len(key) + size for _, key, _, size, _ in preloaded),
        _preloaded=preloaded,
        _requests=requests,
    )


def _there_before(requests: Iterable[Request]) -> Iterator[Request]:
    """An insert for each key that is first read, with a size. The keys may not fit in memory."""
    import sqlite3

    firsts = (
        (key.ljust(key_size, _KEY_PADDING), size * (kind == READ))
        for kind, key, key_size, size, _ in requests
        if kind != SCAN
    )
    with contextlib.closing(sqlite3.connect("")) as db:  # in a temporary file
        try:
            db.execute("CREATE TABLE firsts (key BLOB PRIMARY KEY, size)")
            db.executemany("INSERT OR IGNORE INTO firsts VALUES (?, ?)", firsts)
        except sqlite3.OperationalError as error:
            raise OSError(f"preload cannot list the keys in a temporary file: {error}") from None
        for key, size in db.execute("SELECT key, size FROM firsts WHERE size ORDER BY rowid"):
            yield INSERT, key, 0, size, 1


class Replay:
    """A trace's operations, a batch at a time. The seed decides only the bytes of the values."""

    records = None  # values are written whole

    def __init__(self, trace: Trace, seed: int) -> None:
        self.workload = trace
        self._rng = np.random.default_rng(seed)

    def load(self) -> Iterator[Batch]:
        return self._batches(self.workload._preloaded)

    def run(self) -> Iterator[Batch]:
        return self._batches(self.workload._requests)

    def _batches(self, requests: Iterable[Request]) -> Iterator[Batch]:
        pending: list[tuple[int, bytes, int]] = []
        held = 0
        for kind, key, key_size, size, repeats in requests:
            operation = kind, key.ljust(key_size, _KEY_PADDING), size
            length = len(operation[1]) + (size if kind in _WRITES else 0)
            for _ in range(repeats):
                pending.append(operation)
                held += length
                if len(pending) == BATCH_OPERATIONS or held >= BATCH_BYTES:
                    yield self._with_values(pending)
                    pending, held = [], 0
        if pending:
            yield self._with_values(pending)

    def _with_values(self, pending: list[tuple[int, bytes, int]]) -> Batch:
        sizes = np.array([size for kind, _, size in pending if kind in _WRITES], np.int64)
        value = iter(filler(self._rng, sizes)).__next__
        return [(kind, key, 0, value() if kind in _WRITES else n) for kind, key, n in pending]
