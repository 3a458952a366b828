"""Keeps the write-ahead log (WAL) and the active memtable in step.

Whatever changes either of them first swaps the WAL's state for WRITING, and puts back what it found
when it is done. A signal handler or finalizer that runs in between is refused. If the change
raises, the state becomes BLOCKED: the WAL may end in debris, disagree with the memtable, or have
lost pages to a failed fsync.

The caller holds the write lock, except where a method says otherwise.
"""

from __future__ import annotations

import errno
from collections.abc import Callable
from contextlib import suppress

import cython

from lsmkv._engine.disk.files import MANIFEST_NAME, Directory, File, MissingFileError, numbered_name
from lsmkv._engine.disk.manifest import keep_reserve
from lsmkv._engine.options import Options
from lsmkv._engine.state import Phase, WalState
from lsmkv._engine.write.group_commit import Records
from lsmkv._errors import StorageError

if not cython.compiled:
    from lsmkv._engine.disk.wal import WalWriter
    from lsmkv._engine.raw.records import share_gil
    from lsmkv._engine.read.read_state import ReadStateHolder
    from lsmkv._engine.state import StoreState

_OPEN, _CLOSED = Phase.OPEN, Phase.CLOSED
_READY, _WRITING, _BLOCKED = WalState.READY, WalState.WRITING, WalState.BLOCKED


class Committer:
    def __init__(
        self, directory: Directory, holder: ReadStateHolder, state: StoreState, options: Options
    ) -> None:
        self._directory = directory
        self._holder = holder
        self._state = state
        self._options = options
        self._wal: WalWriter | None = None  # a memtable gets one at its first write
        self._last_begun = 0  # the last memtable for which a WAL was begun
        self._link = (0, 0)  # the number and the end of the WAL before
        self._failed_sync = 0  # the last WAL whose fsync failed

    def commit(self, key: bytes, value: bytes | None, batch: Records | None, charge: int) -> bool:
        """Append `batch`, or else the one record, to the WAL. Then apply it to the memtable.

        Returns False, with nothing done, if a finalizer or signal handler on this thread has ended
        the WAL since the write was admitted. `close` sets the phase and then reads the WAL's state,
        so it either waits for this write or is seen by it.
        """
        state = self._state
        memtable = self._holder.current().active
        try:
            before, state.wal_state = state.wal_state, _WRITING
            wal = self._wal
            if state.phase is not _OPEN:
                raise state.closed_error()
            if before is not _READY or wal is None or wal.number != memtable.number:
                state.wal_state = before
                return False
            if batch is None:
                wal.add(key, value)
            else:
                for count, (key, value) in enumerate(batch.items(), 1):
                    wal.add(key, value)
                    share_gil(count)
            wal.commit()
            if wal.syncing:
                self._directory.check_in_place(wal.name)
            memtable.written += charge
            if batch is None:
                memtable.put(key, value)
            else:
                memtable.update(batch)
            if state.phase is _CLOSED:  # by a handler, so another writer may have come since
                raise state.closed_error()
            state.wal_state = _READY
        except BaseException:
            state.wal_state = _BLOCKED
            raise
        return True

    def commits_without_io(self, charge: int) -> bool:
        """Whether the WAL has a mapped place ready for a record of this charge."""
        wal = self._wal
        return wal is not None and wal.takes_without_io(charge)

    def begin_wal(self, room: int) -> None:
        """Give the active memtable a WAL, unless it has one. The disk has `room` bytes for it."""
        state, options = self._state, self._options
        try:
            before, state.wal_state = state.wal_state, _WRITING
            if state.phase is not _OPEN:
                raise state.closed_error()
            number = self._holder.current().active.number
            if before is _READY and self._last_begun < number:
                self.drop_wal()
                keep_reserve(self._directory)  # so that whatever is written can be cleared
                self._last_begun = number
                file = self._directory.create(numbered_name("log", number))
                expected = min(self._link[1], room)
                wal = WalWriter(file, number, self._link, options.mapped, options.sync, expected)
                if options.sync:
                    self._directory.sync()
                self._wal = wal
            state.wal_state = before
        except BaseException:
            state.wal_state = _BLOCKED
            raise

    def active_is_used(self) -> bool:
        """Whether the active memtable has a WAL, which may hold a write even if it does not."""
        return self._holder.current().active.number == self._last_begun

    def has_failed(self) -> bool:
        """Whether the last write raised, and left its WAL unfit for more."""
        return self._state.wal_state is _BLOCKED and self._last_begun > 0

    def seal(self) -> None:
        """Queue the active memtable for its flush, and start an empty one."""
        state = self._state
        try:
            before, state.wal_state = state.wal_state, _WRITING
            self._switch_memtable()
            state.wal_state = before
        except BaseException:
            state.wal_state = _BLOCKED
            raise

    def seal_and_block(self, queue_task: Callable[[], None]) -> None:
        """Seal the active memtable, and queue a task whose change is in no WAL.

        Later writes wait for the task, even those of a signal handler.
        """
        state = self._state
        try:
            state.wal_state = _WRITING
            self._switch_memtable()
            queue_task()
            state.wal_state = _BLOCKED
        except BaseException:
            state.wal_state = _BLOCKED
            raise

    def seal_for_close(self) -> None:
        """Seal the active memtable if it is used. The caller has ended writes, and has no lock."""
        if self.active_is_used():
            self._switch_memtable()

    def drop_wal(self) -> None:
        """Let go of the WAL. Its file closes with the last reference, which a write may hold."""
        wal = self._wal
        if wal is not None:
            self._link, self._wal = (wal.number, wal.end), None

    def sync(self) -> None:
        """Make every earlier write durable, unless the WAL is blocked."""
        state = self._state
        try:
            before, state.wal_state = state.wal_state, _WRITING
            if before is _READY:
                wal = self._wal
                self.sync_files()
                if wal is not None:
                    wal.mark_synced()
                self._directory.check_in_place(MANIFEST_NAME if wal is None else wal.name)
            state.wal_state = before
        except BaseException:
            state.wal_state = _BLOCKED
            raise

    def sync_files(self) -> None:
        """Sync the WALs that are in no table yet, and their names. It needs no lock."""
        read_state = self._holder.current()
        wal = self._wal
        for number in range(read_state.stack.manifest.first_log, read_state.active.number + 1):
            with suppress(MissingFileError):  # it was never begun, or is in a table by now
                if wal is not None and wal.number == number:
                    self._sync_file(wal.file, number)
                else:
                    self._sync_file(self._directory.open(numbered_name("log", number)), number)
        self._directory.sync()

    def _sync_file(self, file: File, number: int) -> None:
        # A failed fsync may have dropped pages, and a second one would succeed all the same.
        if number == self._failed_sync:
            raise StorageError(errno.EIO, "An earlier sync of this log failed", file.path)
        try:
            file.sync()
        except StorageError:
            self._failed_sync = number
            raise

    def _switch_memtable(self) -> None:
        self._holder.seal(self._holder.current().active)
        self.drop_wal()
