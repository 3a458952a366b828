"""Runs a seeded workload on the simulated disk, and holds every outcome against a dict."""

import errno
import itertools
import random
import shutil
import tempfile
import warnings
from collections import Counter
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import compaction
import lsmkv
from lsmkv._engine.disk import system
from lsmkv._engine.steps import planner, space
from tests.safety.harness.disk import FAULTS, Disk, Killed, without_syncs, write_image
from tests.safety.harness.stores import read_all

KEYS = [b"key%02d" % number for number in range(16)]

# Each script holds all of these, in a seeded order, with writes between them.
EVENTS = [
    *("flush", "compact", "delete_range", "clear", "set_policy"),
    *("sync", "checkpoint", "reopen", "kill", "power_cut"),
]
POLICIES = ["brb:k=2", "greedy-dual:k=3", "binomial:k=2", "doubling"]


class Setup(NamedTuple):
    seed: int
    sync: bool
    background: bool
    read_mode: str
    small_disk: bool
    compressed: bool

    def open(self, path):
        policy = MergesBeneath() if self.seed % 3 == 2 else None
        options = {name: getattr(self, name) for name in ("sync", "background", "read_mode")}
        options["max_space"] = 1.5 if self.seed % 5 == 4 else None
        options["compression"] = "zstd" if self.compressed else None
        return lsmkv.open(path, policy, memtable_bytes=120, **options)

    def value(self, rng):
        size = rng.choice([0, 30, 60, 90])
        return rng.randbytes(size // 6) * 6 if self.compressed else rng.randbytes(size)

    def script(self):
        rng = random.Random(self.seed)
        script = ["reopen"]
        for event in rng.sample(EVENTS, len(EVENTS)):
            # A death finds several sealed memtables, if steps are taken in the background.
            script += ["write"] * (7 if event in ("kill", "power_cut") else 2)
            # A checkpoint finds both tables and a memtable.
            script += ["flush", "write", event] if event == "checkpoint" else [event]
        return [*script, "write", "write"]


def setup_for(seed):
    """Thirty-two seeds in a row cover every mix of the options."""
    return Setup(
        seed,
        bool(seed & 1),
        not seed & 2,
        "pread" if seed & 4 else "mmap",
        bool(seed & 8),
        bool(seed & 16),
    )


@contextmanager
def scratch_folder():
    memory = "/dev/shm" if Path("/dev/shm").is_dir() else None
    with tempfile.TemporaryDirectory(prefix="lsmkv-", dir=memory) as folder:
        yield Path(folder)


@contextmanager
def lazy_thread():
    """A thread runs only when a caller waits, so that a run repeats.

    Long merges come last, so that flushes and crashes find them under way. They start at a size
    that suits the tests.
    """
    queue = []
    idle = itertools.count()

    def pause(*_):
        assert queue or next(idle) < 10_000, "a caller waits for a step that nobody will take"
        if queue:
            queue.sort(key=lambda work: isinstance(work, partial))
            queue.pop(0)()

    with (
        mock.patch.multiple(system, start_thread=queue.append, pause=pause),
        short_merges_are_long(),
    ):
        yield queue


def short_merges_are_long():
    return mock.patch.multiple(planner, _LONG_BYTES=0, _LONG_MEMTABLES=1)


class Run:
    """One pass through a script. `before(run, operation, name)` may return a fault."""

    def __init__(self, setup, folder, before, disk_class=Disk):
        self.setup = setup
        self.folder = folder
        self.before = before
        self.disk_class = disk_class
        self.operations = 0
        self.db = None
        self.disk = None
        self.state = {}
        # The states that a reopen may show after the death of the process, and after a power cut.
        self.after_kill = [{}]
        self.after_power_cut = [{}]
        self.copy = None  # what the checkpoint must hold, and whether it has returned
        self.crashes = 0
        self.long_merges = 0  # how often one was under way between two calls
        self._chance = random.Random(setup.seed)

    def play(self, after_action=lambda run: None):
        """`after_action` may return True to end the run early."""
        with ExitStack() as self._stack, warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".* (is torn or damaged|has no room|gave up a merge)")
            self._stack.enter_context(mock.patch.object(space, "_SLACK", 0))
            self._queue = self._stack.enter_context(lazy_thread())
            self._stack.callback(self._forget_store)
            self._boot({})
            for index, action in enumerate(self.setup.script()):
                self._rng = random.Random(f"{self.setup.seed} {index}")
                self._attempt(getattr(self, f"_{action}"))
                while self.db is None:
                    self._attempt(self._open)
                assert dict(self.db.scan()) == self.state
                self.long_merges += self.db._engine._steps.commits.long_merge is not None
                if after_action(self):
                    break
        return self

    def check_power_cut(self):
        """Reopen what a power cut would leave, compare, write more, and reopen again."""
        self.crashes += 1
        root = self.folder / "image"
        write_image(root, self.disk.power_cut(self._chance))
        setup = self.setup._replace(background=False)
        try:
            with without_syncs():
                with setup.open(root / "stores" / "db") as db:
                    state = dict(db.scan())
                    assert state in self.after_power_cut
                    assert [db.get(key) for key in KEYS] == [state.get(key) for key in KEYS]
                    db[b"later"] = state[b"later"] = b"write"
                    assert read_all(db.path) == state  # from the logs, as after a kill
                assert read_all(db.path) == state
                self._check_copy(root / "copy")
        finally:
            shutil.rmtree(root)

    def check_kill(self):
        with without_syncs():
            assert read_all(self.db.path) in self.after_kill

    def _check_copy(self, path):
        if self.copy is not None:
            expected, returned = self.copy
            if returned or (path / "manifest.lsmkv").exists():
                assert read_all(path) == expected

    def _boot(self, image):
        self.disk = self.disk_class(Path(tempfile.mkdtemp(dir=self.folder), "disk"), image)
        self.disk.before = self._before
        self.disk.capacity = 1700 if self.setup.small_disk else None
        self._stack.callback(shutil.rmtree, self.disk.root.parent)
        self._stack.callback(self.disk.release)
        self._stack.enter_context(self.disk.installed())

    def _before(self, operation, name):
        self.operations += 1
        return self.before(self, operation, name)

    def _attempt(self, action):
        try:
            action()
        except lsmkv.StorageError as error:
            refused = self.setup.small_disk and error.errno == errno.ENOSPC
            assert refused or str(error.__cause__).endswith(FAULTS), "no such fault was injected"
            if self.db is not None:  # a call that failed took effect whole, or not at all
                state = dict(self.db.scan())
                assert state in (self.state, self.after_kill[-1])
                self.state = state
        except Killed:
            pass
        if self.disk.dead:
            self._forget_store()

    def _forget_store(self):
        self.db = None
        self._queue.clear()
        self.disk.dead = False

    def _open(self):
        self.db = self.setup.open(self.disk.root / "stores" / "db")
        self.state = dict(self.db.scan())
        assert self.state in self.after_kill
        self.after_kill = [self.state]

    @contextmanager
    def _changing(self, changes, durable):
        state = {key: value for key, value in (self.state | changes).items() if value is not None}
        self.after_kill.append(state)
        self.after_power_cut.append(state)
        yield
        self.state = state
        self.after_kill = [state]
        if durable:
            self.after_power_cut = [state]

    def _write(self):
        rng = self._rng
        changes = {
            key: None if rng.random() < 0.2 else self.setup.value(rng)
            for key in rng.sample(KEYS, rng.choice([1, 1, 3]))
        }
        with self._changing(changes, self.setup.sync), ExitStack() as stack:
            target = stack.enter_context(self.db.batch()) if len(changes) > 1 else self.db
            for key, value in changes.items():
                target.delete(key) if value is None else target.put(key, value)

    def _flush(self):
        with self._changing({}, durable=True):
            self.db.flush()

    def _sync(self):
        with self._changing({}, durable=True):
            self.db.sync()

    def _compact(self):
        self.db.compact()

    def _delete_range(self):
        if doomed := dict.fromkeys(key for key in self.state if key >= KEYS[5]):
            # So small a memtable makes the range too large for tombstones, and it takes a step.
            options = self.db._engine.options._replace(memtable_bytes=self._rng.choice([1, 120]))
            with (
                mock.patch.object(self.db._engine, "options", options),
                self._changing(doomed, self.setup.sync),
            ):
                self.db.delete_range(KEYS[5])

    def _clear(self):
        with self._changing(dict.fromkeys(self.state), durable=True):
            self.db.clear()

    def _set_policy(self):
        self.db.set_policy(self._rng.choice(POLICIES))

    def _checkpoint(self):
        self.copy = (self.state, False)
        self.db.checkpoint(self.disk.root / "copy")
        self.copy = (self.state, True)

    def _reopen(self):
        db, self.db = self.db, None
        if db is not None:
            db.close()

    def _kill(self):
        self._forget_store()

    def _power_cut(self):
        self._forget_store()
        self._boot(self.disk.power_cut(self._rng))
        self.after_kill = list(self.after_power_cut)


class MergesBeneath(compaction.Policy):
    """Merges older files and pushes the new one too, so that one step writes two tables."""

    def choose(self, sizes, read_weight):
        return max(len(sizes) - 3, 0), max(len(sizes) - 1, 1)


def crash_everywhere(setup, folder, disk_class=Disk):
    """Cut the power before each file operation, and after each call. Returns the counts."""

    def before(run, operation, name):
        if operation not in ("open", "map"):  # these change nothing that the next will not see
            run.check_power_cut()

    run = Run(setup, folder, before, disk_class).play(Run.check_power_cut)
    return Counter(crashes=run.crashes, long_merges=run.long_merges)


def operations_of(setup, folder):
    names = []
    Run(setup, folder, lambda run, operation, name: names.append(operation)).play()
    return names


def fail_once(setup, folder, number, fault, disk_class=Disk, actions=3):
    """Fail one operation. Then go on for a few calls, and cut the power after each."""

    def before(run, operation, name):
        return fault if run.operations == number else None

    def after_action(run):
        if run.operations >= number:
            run.check_kill()
            run.check_power_cut()
        return run.crashes == actions

    try:
        run = Run(setup, folder, before, disk_class).play(after_action)
    except BaseException as error:
        error.add_note(f"{setup}, with {fault} at operation {number}")
        raise
    assert run.operations >= number
    return Counter(faults=1, crashes=run.crashes)


def faults_of(setup, folder):
    """Each operation of the script, with each fault that it can meet."""
    return [
        (number, fault)
        for number, operation in enumerate(operations_of(setup, folder), 1)
        for fault in FAULTS
        if operation == "write" or "short" not in fault
    ]
