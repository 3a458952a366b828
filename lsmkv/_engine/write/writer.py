"""The write path: admit a write, commit it, and seal the memtable when it is full.

Admission looks at the store's phase, the write throttle and the disk's room. It is too slow for
every write, so it grants a budget of bytes, and the writes within that budget skip it.
"""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import cython

from lsmkv._engine.background.interface import BackgroundWork
from lsmkv._engine.disk.files import Directory
from lsmkv._engine.disk.full_disk import no_room, with_remedy
from lsmkv._engine.options import Options
from lsmkv._engine.raw.arguments import BytesLike
from lsmkv._engine.state import Phase, WalState
from lsmkv._engine.write.delete_meter import DeleteMeter
from lsmkv._engine.write.group_commit import Records
from lsmkv._engine.write.throttle import Throttle
from lsmkv._errors import ClosedError, StorageError

if not cython.compiled:
    from lsmkv._engine.raw.arguments import checked_key, checked_value
    from lsmkv._engine.read.read_state import ReadStateHolder
    from lsmkv._engine.read.reader import Reader
    from lsmkv._engine.state import StoreState, WriteLock
    from lsmkv._engine.write.batch import charge_of, total_charge
    from lsmkv._engine.write.committer import Committer
    from lsmkv._engine.write.group_commit import GroupCommit, Request

_BUDGET_ON_A_FULL_DISK = 64 << 10

_OPEN = Phase.OPEN
_READY, _BLOCKED = WalState.READY, WalState.BLOCKED


class Writer:
    """Any thread may call `write`. For the other methods, the caller holds `lock`."""

    def __init__(
        self,
        directory: Directory,
        holder: ReadStateHolder,
        state: StoreState,
        background: BackgroundWork | None,
        options: Options,
    ) -> None:
        """A read-only store has no background work. Its state refuses a write before that shows."""
        self.committer = Committer(directory, holder, state, options)
        self._holder = holder
        self._state = state
        self._background: Any = background
        self._throttle: Any = background and Throttle(holder, state, background, options)
        self._group = GroupCommit() if options.sync else None
        self._memtable_bytes = options.memtable_bytes
        self._budget_memtable = 0  # the number of the memtable that the budget is for
        self._budget_end = 0  # that memtable's bytes at which a write must be admitted again
        self._deletes = DeleteMeter(options.max_space) if options.max_space else None
        self._refuses_puts = False  # the disk has room only for what frees space

    @property
    def lock(self) -> WriteLock:
        """The write lock, for a call that reads and then writes."""
        self._state.check_may_lock()
        return self._state.write_lock  # type: ignore[no-any-return]

    @property
    def reservation(self) -> Any:
        """Held with `lock`, it refuses every other write of this thread."""
        return self._state.reservation

    def check_writable(self) -> None:
        self._holder.current()
        self._state.check_writable()

    def write(self, key: bytes, value: bytes | None, batch: Records | None) -> None:
        """Commit `batch`, or else the one record. A value of None is a tombstone."""
        charge = charge_of(key, value) if batch is None else total_charge(batch)
        is_quick = batch is None and self._needs_no_lock(value, charge)
        if is_quick and self._commit(key, value, None, charge):
            return
        self._state.check_may_lock()
        if self._group is None or self._state.write_lock._is_owned():
            # What the holder of the lock has read must stay current, so no other write joins it.
            self._write_under_lock(key, value, batch, charge, None)
        else:
            self._group.write(Request(batch or {key: value}, charge), self._lead_group)

    def write_reserved(self, batch: Records) -> None:
        """Commit the batch of the transaction that holds `reservation`."""
        self._write_under_lock(b"", None, batch, total_charge(batch), None)

    def seal_if_used(self) -> None:
        """Queue the active memtable for its flush, unless nothing was written to it."""
        if self.committer.active_is_used():
            self.committer.seal()

    def sync(self) -> None:
        """Make every earlier write durable."""
        self.check_writable()
        self.committer.sync()
        self.unblock_wal()

    def unblock_wal(self) -> None:
        """If the WAL cannot be continued, wait until tables have replaced it.

        A finalizer on this thread may begin another WAL meanwhile, and fail in turn.
        """
        state = self._state
        while state.wal_state is _BLOCKED:
            self.seal_if_used()
            self._background.wait_for_flushes()
            if not self.committer.active_is_used() and not self._holder.current().sealed:
                state.wal_state = _READY

    def make_room(self) -> None:
        """Flush, and rewrite the tables that hold dead records."""
        self.seal_if_used()
        self._background.make_room()

    def _needs_no_lock(self, value: bytes | None, charge: int) -> bool:
        """Whether a write would only copy memory, which compiled code does without a thread switch.

        The lock is a quarter of the cost of such a write.
        """
        return (
            cython.compiled
            and cython.cast(WriteLock, self._state.write_lock).users == 0
            and (value is not None or self._deletes is None)
            and self._is_admitted(charge)
            and self._holder.current().active.written + charge < self._memtable_bytes
            and self.committer.commits_without_io(charge)
        )

    def _lead_group(self, request: Request) -> None:
        self._write_under_lock(b"", None, request.records, request.charge, request)

    def _write_under_lock(
        self,
        key: bytes,
        value: bytes | None,
        batch: Records | None,
        charge: int,
        leader: Request | None,
    ) -> None:
        """Pauses and steps come outside the lock, so that other threads can flush or close."""
        while True:
            with self._state.write_lock:
                if leader is not None and leader.done:
                    return
                try:
                    written = self._try_write(key, value, batch, charge, leader)
                except StorageError as error:
                    with_remedy(error)
                    raise
                if written:
                    if not self._seal_if_due():
                        return
                    break
            self._throttle.wait()
        self._background.take_due_steps()

    def _try_write(
        self,
        key: bytes,
        value: bytes | None,
        batch: Records | None,
        charge: int,
        leader: Request | None,
    ) -> bool:
        """Commit a write and those that wait with it, or return False if it must pause first."""
        queue = self._group
        group = None
        if leader is not None and queue is not None:
            group = [leader] if self._refuses_puts else queue.gather(leader)
            charge = sum([request.charge for request in group])
        if not self._is_admitted(charge) and not self._admit(charge, _adds_data(value, batch)):
            return False
        if group is None or queue is None:
            return self._commit(key, value, batch, charge)
        if self._refuses_puts and len(group) > 1:  # only the leader's write is known to be allowed
            return False
        records: Records = {}
        for request in group:
            records.update(request.records)
        if not self._commit(b"", None, records, charge):
            return False
        queue.finish(group)
        return True

    def _commit(self, key: bytes, value: bytes | None, batch: Records | None, charge: int) -> bool:
        """Commit an admitted write, or return False if it has to be admitted again."""
        if not self.committer.commit(key, value, batch, charge):
            self._budget_end = 0
            return False
        if self._deletes is not None and value is None:
            self._deletes.count(self._holder.read_state, batch or {key: value})
        return True

    def _seal_if_due(self) -> bool:
        """Seal the memtable if it is full, or if its deletes have passed `max_space`."""
        read_state = self._holder.read_state
        if read_state is None:
            return False
        due = read_state.active.written >= self._memtable_bytes
        due = due or (self._deletes is not None and self._deletes.calls_for_flush(read_state))
        if due:
            with suppress(ClosedError):  # the write stands, and `close` has flushed it
                self.committer.seal()
        return due

    def _is_admitted(self, charge: int) -> bool:
        return (
            self._is_within_budget(charge)
            and self._state.phase is _OPEN
            and self._state.wal_state is _READY
            and not self._refuses_puts
        )

    def _is_within_budget(self, charge: int) -> bool:
        memtable = self._holder.current().active
        return (
            memtable.number == self._budget_memtable
            and memtable.written + charge < self._budget_end
        )

    def _admit(self, charge: int, adds_data: bool) -> bool:
        """Make the WAL ready for a write, or return False if the writer must pause first."""
        self.check_writable()
        self.unblock_wal()
        if self._throttle.has_enough_writes(self._holder.current().active):
            self.committer.seal()
            self._background.wake()
        if not self._throttle.may_write():
            return False
        # On a full disk, a delete within the budget does not look for room again.
        if self._is_within_budget(charge) and not adds_data:
            return True
        room = self._find_room(charge)
        if self._refuses_puts and adds_data:
            raise no_room(self._state.path, "more data. Deleting keys may free some")
        memtable = self._holder.current().active
        self.committer.begin_wal(room)
        room = _BUDGET_ON_A_FULL_DISK if self._refuses_puts else room - charge
        budget = min(self._throttle.grant(memtable, charge), room)
        end = memtable.written + charge + budget + 1
        self._budget_memtable, self._budget_end = memtable.number, end
        return True

    def _find_room(self, charge: int) -> int:
        """How many bytes of puts fit. If too few do, first take back what space can be had."""
        room: int = self._background.room_for_puts()
        if room < charge:
            self._refuses_puts = True
            with suppress(StorageError):  # a delete may still fit
                self.make_room()
            room = self._background.room_for_puts()
        self._refuses_puts = room < charge
        return room


def _adds_data(value: bytes | None, batch: Records | None) -> bool:
    if batch is None:
        return value is not None
    return list(batch.values()).count(None) < len(batch)


class ReaderWriter(Reader):
    """Adds `put` and `delete` to a Reader. It is the part of `lsmkv.Store` that is compiled."""

    _writer: Writer

    def put(self, key: BytesLike, value: BytesLike) -> None:
        """Store `value` under `key`, in place of any value that it had.

        Both are bytes-like, may be empty, and are copied. Once this returns, the write survives the
        death of the process. It survives a power loss after `sync`, or at once with `sync=True`.

        Raises TypeError for a key or a value that is not bytes-like, and ValueError for a key over
        64 KiB or a value over 256 MiB. Raises ReadOnlyError or ClosedError if the store takes no
        writes, StorageError if the disk is full or fails, and Error inside this thread's own
        transaction. It may also raise the error of a background step, such as PolicyError.

        >>> db.put(b"colour", b"red")
        >>> db[b"colour"]
        b'red'
        """
        self._writer.write(checked_key(key), checked_value(value), None)

    def delete(self, key: BytesLike) -> None:
        """Remove `key`, whether or not it is there. `del db[key]` raises KeyError if it is not.

        Raises what `put` raises, but still works on a disk that is too full for puts.
        """
        self._writer.write(checked_key(key), None, None)
