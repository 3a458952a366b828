"""Puts the engine's parts together when a store opens, and takes them apart when it closes."""

import _thread
import os
import sys
import weakref
from contextlib import suppress
from functools import partial

import compaction
from lsmkv._engine import recovery
from lsmkv._engine.disk.files import Directory
from lsmkv._engine.disk.manifest import Manifest, write_manifest
from lsmkv._engine.disk.system import RLock
from lsmkv._engine.options import Options
from lsmkv._engine.read.view import ViewHolder
from lsmkv._engine.write import policies
from lsmkv._engine.write.ledger import Ledger
from lsmkv._engine.write.steps import KeyRange, Steps
from lsmkv._engine.write.worker import NESTED_USE, Worker
from lsmkv._engine.write.writer import Writer
from lsmkv._errors import ClosedError, Error, ReadOnlyError, StorageError


class Engine:
    """A store that only reads. It takes no lock and changes nothing on disk."""

    def __init__(self, directory: Directory, options: Options) -> None:
        if not recovery.has_store(directory):
            raise recovery.no_store(directory.path)
        view = recovery.read_view_beside_writer(directory, options.mapped)
        self.directory = directory
        self.options = options
        self.holder = ViewHolder(view, f"the store {directory.path}")
        self.ledger = Ledger(directory, view.stack)
        self.writer = Writer(directory, self.holder, None, options)
        self.writer.refuse(partial(ReadOnlyError, f"{directory.path} is open read-only"))
        _engines.add(self)

    def refresh(self) -> None:
        with self.writer.lock:  # or a slower refresh could replace a newer view
            self.holder.current()
            view = recovery.read_view_beside_writer(self.directory, self.options.mapped)
            self.ledger = Ledger(self.directory, view.stack)
            self.holder.swap(self.holder.current(), view)

    def on_many_reads(self) -> None:
        """Called by the read that makes a read-aware policy's step due."""

    def close(self, flush: bool) -> None:
        with self.writer.lock:
            self.holder.close()
            self.directory.close()

    def after_fork(self) -> None:
        """In the child, where the threads that held locks are gone."""
        self.writer.after_fork()
        self.ledger.after_fork()


class WritingEngine(Engine):
    def __init__(
        self, directory: Directory, options: Options, policy: compaction.Policy | None, create: bool
    ) -> None:
        self.directory = directory
        self.options = options
        self._forked = False
        self._closing = RLock()
        self._merging_threads: set[int] = set()
        directory.lock()
        if not recovery.has_store(directory):
            if not create:
                raise recovery.no_store(directory.path)
            policy = policy or compaction.policy(policies.DEFAULT_SPEC)
            directory.sync_path()
            write_manifest(directory, Manifest(policy.spec))
        view, debris = recovery.read_view(directory, options.mapped)
        policy = policy or policies.stored_policy(view.stack.manifest, directory.path)
        directory.sync()  # the last writer may have died before its manifest was durable
        directory.discard(recovery.garbage(directory, view.stack.manifest))
        for part in debris:
            recovery.set_aside(directory, part)

        self.holder = ViewHolder(view, f"the store {directory.path}")
        self.ledger = Ledger(directory, view.stack)
        steps = Steps(directory, self.holder, self.ledger, policy, options)
        steps.set_policy(policy)
        self._worker = Worker(self.holder, steps, options)
        self.writer = Writer(directory, self.holder, self._worker, options)
        _engines.add(self)
        if view.sealed:
            self._worker.start()

    def refresh(self) -> None:
        self.holder.current()

    def on_many_reads(self) -> None:
        if self.writer.refusal is None:
            self._worker.start_for_reader()

    def _inside_step(self) -> bool:
        """Whether the caller interrupted its own thread's step, which it could not wait for."""
        return self._worker.in_a_step() or _thread.get_ident() in self._merging_threads

    def _check_not_inside_step(self) -> None:
        if self._inside_step():
            raise Error(NESTED_USE)

    def flush(self) -> None:
        self._check_not_inside_step()
        with self.writer.lock:
            self.writer.check_writable()
            self._seal_if_used()
        self._worker.wait_for_sealed()

    def merge_all(self, kind: str, erased: KeyRange | None = None) -> None:
        """Take a "compact", "delete_range" or "clear" step, in the calling thread.

        A step that deletes keys is in no log, so later writes must wait behind a barrier for it.
        """
        self._check_not_inside_step()
        memtable = None
        caller = {_thread.get_ident()}
        try:
            self._merging_threads |= caller
            with self.writer.lock:
                self.writer.check_writable()
                memtable = self.holder.current().active
                memtable.claimed = True  # keeps the worker from flushing it
                if memtable is not self.holder.current().active:  # a signal handler sealed it
                    raise Error(NESTED_USE)
                memtable.barrier |= kind != "compact"
                self.writer.seal()
            self._worker.take_claimed(memtable, kind, erased)
        finally:
            self._merging_threads -= caller
            if memtable is not None:
                memtable.claimed = False
                self._worker.start()

    def set_policy(self, policy: compaction.Policy) -> None:
        self._check_not_inside_step()
        # The writer's lock lets the queue run dry, so that the turn comes.
        with self.writer.lock:
            self.writer.check_writable()
            with self._worker.turn:
                self._worker.steps.set_policy(policy)
                self._worker.failure = None
        self._worker.start()

    def close(self, flush: bool) -> None:
        """Without `flush`, give up the step under way. The logs keep what is not in tables.

        A second call waits for the first, or finishes what Ctrl-C kept the first from doing.
        """
        if self._forked:
            return super().close(flush)
        with self.writer.lock:
            self.writer.check_not_committing()
            self.writer.refuse(partial(ClosedError, f"{self.holder.name} is closed"))
        if sys.is_finalizing():  # other threads are frozen, perhaps in the middle of a step
            return self.holder.close()
        with self._closing:
            try:
                if flush and not self._worker.steps.cancelled and not self._inside_step():
                    with suppress(ClosedError):  # a signal handler or a greenlet closed it too
                        self._flush_for_close()
            finally:
                self._release()

    def _release(self) -> None:
        self._worker.steps.cancel()
        with self._worker.turn:
            self._worker.failure = None
            self.holder.close()
            if self.directory.descriptor >= 0:
                self.directory.unlock()
                self.directory.close()

    def _flush_for_close(self) -> None:
        known = self._worker.failure_reported or self.holder.current().active.barrier
        self._seal_if_used()
        try:
            self._worker.wait_for_sealed()
        except Exception:
            # The logs have the data, so a failure that the caller has seen is not raised again.
            if not known:
                raise
        else:
            with self._worker.turn, suppress(StorageError):
                self._worker.steps.save_reads()

    def _seal_if_used(self) -> None:
        active = self.holder.current().active
        if active.written or active.barrier:
            self.writer.seal()

    def after_fork(self) -> None:
        super().after_fork()
        if not self._forked:
            self._forked = True
            self.writer.refuse(
                partial(ReadOnlyError, f"{self.directory.path} was inherited through fork")
            )
            if self.directory.descriptor >= 0:
                self.directory.give_up_lock()


_engines: "weakref.WeakSet[Engine]" = weakref.WeakSet()


def _after_fork() -> None:
    for engine in list(_engines):
        engine.after_fork()


os.register_at_fork(after_in_child=_after_fork)
