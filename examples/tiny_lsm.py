"""The whole design of lsmkv, as a store that takes ten minutes to read.

    lsmkv ycsb a --store examples/tiny_lsm.py:TinyLSM

A write goes to a log, and to a sorted table in memory: the memtable. A full memtable is flushed to
a file that never changes, on top of a stack of such files. A read probes the stack from the newest
file down, so a deep stack makes reads slow. Merging files keeps it shallow, but rewrites their
bytes. At each flush, a compaction policy chooses between those two costs.

A write survives the death of the process. Nothing here is synced, so it may not survive power loss.
"""

import heapq
import itertools
import struct
from contextlib import suppress
from pathlib import Path

import msgpack
from sortedcontainers import SortedDict
from xxhash import xxh64_intdigest

import compaction

TOMBSTONE = None  # the value of a deleted key, which hides the key's values in older files
READ_COST = 4096  # what a probe is worth in merged bytes, for a policy that weighs reads
HEADER = struct.Struct("<IQ")  # an entry's size and checksum


def encode(entry):
    """Every file is a series of these: a header, and then the entry as msgpack."""
    data = msgpack.packb(entry)
    return HEADER.pack(len(data), xxh64_intdigest(data)) + data


def read_entry(file):
    """The entry at the file's position, or None at its end."""
    if not (header := file.read(HEADER.size)):
        return None
    size, checksum = HEADER.unpack(header.ljust(HEADER.size, b"\0"))
    data = file.read(size)
    if xxh64_intdigest(data) != checksum:
        raise ValueError(f"{file.name} is damaged")
    return msgpack.unpackb(data)


def length(records):
    """What the cost model counts of (key, value) records: their bytes, without the format's."""
    return sum(len(key) + len(value or b"") for key, value in records)


def merged(sources, start=b"", keep_tombstones=False):
    """The newest record of each key from `start` on, in key order. `sources` is oldest first."""
    keys = heapq.merge(*(source.irange(start) for source in sources))
    for key, _ in itertools.groupby(keys):
        newest = next(source for source in reversed(sources) if key in source)
        if (value := newest[key]) is not TOMBSTONE or keep_tombstones:
            yield key, value


class Table:
    """A file of records in key order, read like the memtable. Only its keys stay in memory."""

    def __init__(self, path):
        self.path, self.file = path, path.open("rb")
        self.offsets, self.length, offset = SortedDict(), 0, 0
        while record := read_entry(self.file):
            self.offsets[record[0]], offset = offset, self.file.tell()
            self.length += length([record])

    def __contains__(self, key):
        return key in self.offsets

    def __getitem__(self, key):
        self.file.seek(self.offsets[key])
        return read_entry(self.file)[1]

    def irange(self, start):
        return self.offsets.irange(start)


class TinyLSM:
    """An ordered map from bytes to bytes, in a folder. It is for one thread of one process."""

    thread_safe = False

    def __init__(self, folder, policy="auto", memtable_bytes=1 << 20):
        self.folder, self.memtable_bytes = Path(folder), memtable_bytes
        self.folder.mkdir(exist_ok=True)
        self.policy = compaction.policy(policy)
        self.stack = []  # of tables, oldest first
        self.memtable = SortedDict()
        self.written = self.reads = 0  # since the last flush
        self.merged_bytes = self.probes = 0  # the two costs, since the store was opened
        self._recover()

    def put(self, key, value):
        self.log.write(encode([key, value]))
        self.log.flush()
        self._remember(key, value)
        if self.written >= self.memtable_bytes:
            self.flush()

    def delete(self, key):
        self.put(key, TOMBSTONE)

    def get(self, key):
        if key in self.memtable:
            return self.memtable[key]
        self.reads += 1
        for table in reversed(self.stack):
            self.probes += 1
            if key in table:
                return table[key]
        return None

    def scan(self, start=b"", stop=None, limit=None):
        """The (key, value) pairs with `start <= key < stop`, in order. Any file may have some."""
        self.reads += 1
        self.probes += len(self.stack)
        records = merged([*self.stack, self.memtable], start)
        in_range = itertools.takewhile(lambda record: stop is None or record[0] < stop, records)
        return list(itertools.islice(in_range, limit))

    def flush(self):
        """Put the memtable on the stack, and merge the adjacent files that the policy names."""
        if not self.memtable:
            return
        stack = [*self.stack, self.memtable]
        sizes = [table.length for table in self.stack] + [length(self.memtable.items())]
        start, stop = compaction.decide(self.policy, sizes, self.reads * READ_COST)

        # Below the oldest file, there is nothing for a tombstone to hide.
        stack[start:stop] = [self._write_table(stack[start:stop], keep_tombstones=start > 0)]
        self.merged_bytes += sum(sizes[start:stop])
        if stack[-1] is self.memtable:  # the policy merged only older files
            stack[-1] = self._write_table([self.memtable], keep_tombstones=True)
            self.merged_bytes += sizes[-1]

        self._commit(stack)
        self.log.truncate(0)
        self.memtable, self.written, self.reads = SortedDict(), 0, 0

    def close(self):
        self.flush()
        for file in (self.log, *(table.file for table in self.stack)):
            file.close()

    def _remember(self, key, value):
        self.memtable[key] = value
        self.written += length([(key, value)])

    def _write_table(self, sources, keep_tombstones):
        last = max((int(path.stem) for path in self.folder.glob("*.table")), default=0)
        path = self.folder / f"{last + 1}.table"
        with path.open("wb") as file:
            file.writelines(map(encode, merged(sources, keep_tombstones=keep_tombstones)))
        return Table(path)

    def _commit(self, stack):
        """Name the new stack in the manifest. A rename is atomic, so a crash leaves old or new."""
        names = [table.path.name for table in stack]
        draft = self.folder / "manifest.new"
        draft.write_bytes(encode([names, self.policy.spec, self.policy.get_state()]))
        draft.replace(self.folder / "manifest")
        for table in set(self.stack) - set(stack):
            table.file.close()
        for path in self.folder.glob("*.table"):
            if path.name not in names:
                path.unlink()
        self.stack = stack

    def _recover(self):
        """Open the tables that the manifest names, and replay the log into the memtable."""
        if (self.folder / "manifest").exists():
            with (self.folder / "manifest").open("rb") as file:
                names, spec, state = read_entry(file)
            self.stack = [Table(self.folder / name) for name in names]
            if spec == self.policy.spec:
                self.policy.set_state(state)
        self.log = (self.folder / "log").open("a+b")
        end = self.log.seek(0)
        with suppress(ValueError):  # a crash can tear the last write, which then never returned
            while record := read_entry(self.log):
                self._remember(*record)
                end = self.log.tell()
        self.log.truncate(end)
