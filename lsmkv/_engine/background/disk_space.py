"""Disk space: whether a write or a merge fits, and which merge would give space back.

Puts stop short of a full disk. What they leave is enough to flush, to delete, and to rewrite the
smaller tables without their dead records, which makes room to rewrite the larger ones.
"""

from collections.abc import Sequence

from lsmkv._engine.accounting.ledger import LEDGER_NAME, SKETCHES_NAME
from lsmkv._engine.background.in_flight import InFlight
from lsmkv._engine.disk.files import Directory
from lsmkv._engine.disk.ledger_file import generations
from lsmkv._engine.memtable.memtable import Memtable
from lsmkv._engine.options import Options
from lsmkv._engine.read.liveness import live_shares
from lsmkv._engine.read.read_state import ReadState, ReadStateHolder

_SLACK = 32 << 10  # for a manifest, the ledger and the start of a WAL
_LARGE_LEDGER_FILE = 32 << 10
_MAX_HEADROOM = 64 << 20
_MAX_LOG_GROWTH = 3 << 20  # between two checks
_BYTES_PER_RECORD = 12  # of a table, besides the key and the value
_MARGIN = 1.1  # for the error of a sample
_MAX_DELETED_RANGES = 256  # each is in every manifest, and may cost a scan a seek in each table

# The share of a table that must be dead for a rewrite, when the disk is full and when it is tight.
WORTH_WHEN_FULL = 1 / 16
WORTH_WHEN_TIGHT = 1 / 3


class DiskSpace:
    """Any thread may ask it. Each answer is an estimate, as other programs share the disk."""

    def __init__(
        self, directory: Directory, holder: ReadStateHolder, in_flight: InFlight, options: Options
    ) -> None:
        self._in_flight = in_flight
        self._directory = directory
        self._holder = holder
        self._max_space = options.max_space

    def room_for_puts(self) -> int:
        """How many bytes of puts fit, in their WAL and then in a table. It can be negative."""
        read_state = self._holder.current()
        headroom = min(read_state.stack.file_bytes // 8, _MAX_HEADROOM) + _SLACK
        log_growth = min(read_state.active.written, _MAX_LOG_GROWTH)
        return (self.spare(read_state) - headroom - log_growth) // 2

    def spare(self, read_state: ReadState) -> int:
        """What will still be free when the memtables are flushed and the long merge is written."""
        promised = sum(
            [_flushed_bytes(memtable) for memtable in (read_state.active, *read_state.sealed)]
        )
        if merge := self._in_flight.long_merge:
            inputs = sum([entry.file_bytes for entry in merge.inputs])
            promised += max(inputs - merge.job.written(), 0)
        return self._directory.free_bytes() - promised - _SLACK

    def drop_large_ledger_files(self) -> None:
        """Delete the sketches, or else the ledger, if large. History gives way to data."""
        large = max(self._holder.current().stack.file_bytes * WORTH_WHEN_FULL, _LARGE_LEDGER_FILE)
        for names in map(generations, (SKETCHES_NAME, LEDGER_NAME)):
            if sum(map(self._directory.size_of, names)) > large:
                return self._directory.discard(names)

    def is_tight(self) -> bool:
        """Whether a copy of the tables would not fit."""
        read_state = self._holder.current()
        return self.spare(read_state) < read_state.stack.file_bytes

    def fits(self, places: range, newer: Sequence[Memtable]) -> bool:
        """Whether the merge of the tables at `places` with the memtables `newer` would fit."""
        read_state = self._holder.current()
        room = max(self.spare(read_state), 0)
        entries = read_state.stack.manifest.tables[places.start : places.stop]
        if sum([entry.file_bytes for entry in entries]) <= room:
            return True
        kept = [
            entry.file_bytes * (share.live + (share.tombstones if places.start else 0))
            for entry, share in zip(
                entries, live_shares(newer, read_state.stack, places), strict=True
            )
        ]
        return _MARGIN * sum(kept) <= room

    def full_merge_fits(self) -> bool:
        read_state = self._holder.current()
        places = range(len(read_state.stack.tables))
        return self.fits(places, (read_state.active, *read_state.sealed))

    def to_reclaim(self, worth: float | None) -> range | None:
        """All the tables to merge, or one to rewrite, if the share `worth` is dead and it fits.

        With None, the disk has room. Then only `max_space`, or too many deleted ranges, can call
        for a merge.
        """
        tight = worth is not None
        read_state = self._holder.current()
        entries = read_state.stack.manifest.tables
        length = sum(read_state.stack.model_sizes)
        if len(read_state.stack.manifest.deleted_ranges) > _MAX_DELETED_RANGES and not tight:
            return range(len(entries))
        if not length or not (tight or self._max_space):
            return None
        shares = live_shares((), read_state.stack, range(len(entries)))
        live = sum([e.length * share.live for e, share in zip(entries, shares, strict=True)])
        worth = worth or 1
        if self._max_space and read_state.stack.file_bytes > self._max_space * live:
            # Indexes alone can pass the limit, so a merge must also drop a fixed share. That keeps
            # the bytes that it writes in proportion to those that it frees.
            worth = min(worth, (1 - 1 / self._max_space) / 2)
        room = max(self.spare(read_state), 0) / _MARGIN
        kept = [e.file_bytes * share.live for e, share in zip(entries, shares, strict=True)]
        if live <= (1 - worth) * length and sum(kept) <= room:
            return range(len(entries))
        options = []
        for place, (entry, share) in enumerate(zip(entries, shares, strict=True)):
            keeps = share.live + (share.tombstones if place else 0)
            if tight and entry.length and keeps <= 1 - worth and entry.file_bytes * keeps <= room:
                options.append((keeps, place))
        return range(min(options)[1], min(options)[1] + 1) if options else None


def _flushed_bytes(memtable: Memtable) -> int:
    return int(1.02 * memtable.written) + _BYTES_PER_RECORD * memtable.count()
