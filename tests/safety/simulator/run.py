"""One seeded run: several lives of a process on one simulated disk, held against the history."""

import errno
import gc
import logging
import random
import re
import shutil
import warnings
from collections import Counter
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from unittest import mock

import lsmkv
from lsmkv._engine.disk import system
from lsmkv._internals import open_folder
from lsmkv._maintenance.check import check_store
from tests.safety.harness.disk import Disk, without_syncs, write_image
from tests.safety.harness.stores import read_all
from tests.safety.simulator.calls import KEYS, Program
from tests.safety.simulator.faults import FAULTS, Faults
from tests.safety.simulator.history import History, require
from tests.safety.simulator.scheduler import Scheduler, no_spinning
from tests.safety.simulator.settings import draw_options, draw_policy, scaled_thresholds

LIVES = 4
CALLS_PER_LIFE = 60
EXPECTED_WARNINGS = ".* (is torn or damaged|has no room|gave up a merge)"


@dataclass
class Copy:
    """A checkpoint, which holds one of `contents`, or no store if it has not returned."""

    name: str
    contents: set
    returned: bool = False


class Run:
    def __init__(self, seed, folder, disk_class=Disk, traced=False):
        self.rng = rng = random.Random(seed)
        self.history = History()
        self.scheduler = Scheduler(random.Random(rng.random()))
        self.faults = Faults(random.Random(rng.random()), lambda: self.scheduler.now)
        self.scheduler.may_start_thread = lambda: not self.faults.draw("start thread")
        self.counts = Counter(runs=1)
        self.disk = None
        self._folder = folder
        self._traced = traced
        self._disk_class = disk_class
        self._capacity = rng.choice([1 << 30, 1 << 30, 1 << 30, 6000, 3500])
        self._finalizer_chance = rng.choice([0, 0, 0.01])
        self._ctrl_c_chance = rng.choice([0, 0, 0.004])
        self.scheduler.after_wait = self._maybe_ctrl_c
        self.scheduler.before_clock = self._maybe_finalizer
        self._program = None
        self._undisturbed = False
        self._in_finalizer = False
        self._death_chance = 0
        self._copies = []
        self._images = []  # of crashes that did not happen, each with what it may hold

    def play(self):
        """Returns counts of what happened. Raises AssertionError if the store broke a promise."""
        with warnings.catch_warnings(), scaled_thresholds(self.rng), _collector_off():
            warnings.filterwarnings("ignore", EXPECTED_WARNINGS)
            self._boot({})
            try:
                for _ in range(LIVES):
                    self._death_chance = self.rng.choice([0, 0.001, 0.003, 0.03])
                    self._live(self._use_store)
                self.faults.enabled = False
                self._death_chance = self._finalizer_chance = self._ctrl_c_chance = 0
                self.disk.capacity = 1 << 30
                self._live(self._use_store_without_faults)
            finally:
                self._shut_down()
        return self.counts + self.faults.counts

    def trace(self, *words):
        if self._traced:
            print(f"{self.scheduler.now:9.6f} thread {self.scheduler.thread_id():<5}", *words)

    def expect_copy(self):
        self._copies.append(Copy(f"copy-{len(self._copies)}", self.history.visible()))
        return self._copies[-1]

    # The machine.

    def _boot(self, image):
        self.disk = self._disk_class(self._folder / "disk", image)
        self.disk.capacity = self._capacity
        self.disk.before = self._before_operation

    def _shut_down(self):
        self.disk.release()
        shutil.rmtree(self.disk.root)

    def _live(self, main):
        """Run one process until it ends or is killed. Then the power may fail."""
        with self.disk.installed(), self.scheduler.installed(), self._logging():
            self.scheduler.spawn(main)
            self.scheduler.run()
        self._program, self._in_finalizer = None, False
        gc.collect(0)
        self._check_images()
        power_cut = self.rng.random() < 0.5
        self.trace("the process has ended", "and the power fails" * power_cut)
        self.history.restart(power_cut)
        if power_cut:
            self.counts["power cuts"] += 1
            image = self.disk.power_cut(self.rng)
            self._shut_down()
            self._boot(image)

    @contextmanager
    def _logging(self):
        """Some runs have a log handler that writes to the store. The others log nothing."""
        logger = logging.getLogger("lsmkv")
        handler = logging.Handler()
        handler.handle = lambda _: self.rng.random() < 0.2 and self._run_finalizer()
        level = logging.INFO if self._finalizer_chance else logging.CRITICAL
        with mock.patch.multiple(
            logger, handlers=[handler], propagate=False, level=level, _cache={}
        ):
            yield

    def _before_operation(self, operation, name):
        if self._undisturbed:
            return None
        self.scheduler.give_way()
        if self.rng.random() < self._death_chance:
            self.counts["kills"] += 1
            self.scheduler.kill()
        if operation in ("sync", "rename", "remove") and self.rng.random() < 0.04:
            self._imagine_crash()
        self._maybe_finalizer()
        self._maybe_ctrl_c()
        fault = self.faults.draw(operation, name)
        self.trace("   ", operation, name, fault or "")
        return fault

    def _maybe_finalizer(self):
        if self.rng.random() < self._finalizer_chance and not self._undisturbed:
            self._run_finalizer()

    def _maybe_ctrl_c(self):
        if self.rng.random() < self._ctrl_c_chance and not system.on_own_thread():
            self.counts["Ctrl-C"] += 1
            self.trace("    Ctrl-C")
            raise KeyboardInterrupt

    # The program.

    def _open(self):
        options = draw_options(self.rng)
        policy = draw_policy(self.rng, self.faults)
        self.trace("open", policy, options)
        db = lsmkv.open(self.disk.root / "stores" / "db", policy, **options)
        self._program = Program(self, db, options["sync"])
        self._observe()

    def _use_store(self):
        attempts = 0
        while self._program is None:
            with self._expected_errors():
                self._open()
            attempts += 1
            if attempts > 100:  # a fault can last for seconds
                self.scheduler.sleep(0.01)
        callers = self.rng.choice([1, 2, 3, 4])
        for _ in range(callers):
            self.scheduler.spawn(self._make_calls, CALLS_PER_LIFE // callers)

    def _make_calls(self, count):
        program = self._program
        for _ in range(count):
            self.scheduler.give_way()
            if not program.db.closed:
                with self._expected_errors():
                    self._call(program.any_call())
                self.counts["calls"] += 1
                self._observe()
                if self.rng.random() < 0.05:
                    self._imagine_crash()

    def _call(self, call):
        self.trace(call.__name__, "in a finalizer" * self._in_finalizer)
        try:
            call()
        except lsmkv.Error as error:
            self.trace(call.__name__, "raised", repr(error))
            raise
        self.trace(call.__name__, "returned")
        if call.__name__ in ("sync", "close"):  # a later flush would hide a promise that was false
            self._imagine_crash()

    def _run_finalizer(self):
        """A `__del__` or a signal handler can use the store, on any thread and at any time."""
        if self._program is not None and not self._in_finalizer:
            self._in_finalizer = True
            self.counts["finalizers"] += 1
            program = self._program
            calls = [program.delete, program.put, program.sync, program.flush, program.close]
            with suppress(lsmkv.Error, KeyboardInterrupt):
                self._call(self.rng.choices(calls, [5, 5, 3, 2, 1])[0])
            self._in_finalizer = False

    def _use_store_without_faults(self):
        """Once the faults have gone, everything works, and no garbage stays."""
        self._open()
        program, db = self._program, self._program.db
        for call in (program.put, program.compact, program.put, program.flush):
            call()
            self._observe()
        steps, stats = db.ledger(), db.stats()
        assert (steps[-1].number, list(steps[-1].sizes)) == (stats["steps"], stats["sizes"])
        for step in steps:
            if step.kind == "flush" and (bound := re.search(r"k=(\d+)", step.policy)):
                assert step.depth <= int(bound[1]), f"over its depth bound: {step}"
        program.close()
        files = [file.name for file in (self.disk.root / "stores" / "db").glob("*-*.lsmkv")]
        assert len(files) == stats["depth"], f"garbage among {files}"
        with self._without_disturbance():
            assert check_store(open_folder(db.path)).damage == []
        self._imagine_crash()

    @contextmanager
    def _expected_errors(self):
        """A call may fail only for a fault that was injected, or because the store was closed."""
        try:
            yield
        except KeyboardInterrupt:
            assert self._ctrl_c_chance
        except lsmkv.ClosedError:
            assert self._program.closing
        except lsmkv.StorageError as error:
            may_be_full = self._capacity < 1 << 30 or self.faults.counts["nothing written"]
            full = error.errno == errno.ENOSPC and may_be_full
            injected = str(error.__cause__).endswith(tuple(FAULTS))
            if not (full or injected or "An earlier sync" in str(error)):
                raise
        except lsmkv.Error as error:
            interrupted = self._ctrl_c_chance and "was interrupted" in str(error)
            if not interrupted and "policy error" not in str(error):
                raise
        finally:
            self.scheduler.note_progress()

    # The checks.

    @contextmanager
    def _without_disturbance(self):
        self._undisturbed = True
        try:
            yield
        finally:
            self._undisturbed = False

    def _observe(self):
        if not self._program.db.closed:
            with self._without_disturbance(), self._program.db.snapshot() as snapshot:
                content = dict(snapshot.scan())
                assert [snapshot.get(key) for key in KEYS] == [content.get(key) for key in KEYS]
            self.history.observe(content)

    def _imagine_crash(self):
        """Note what a kill or a power cut would leave now. The process goes on."""
        if self.rng.random() < 0.25:
            crash, image, allowed = "kill", self.disk.cached(), self.history.after_kill()
        else:
            crash, allowed = "power cut", self.history.after_power_cut()
            image = self.disk.power_cut(self.rng)
        self.trace(f"image {len(self._images)} is of a {crash} here")
        self._images.append((crash, image, allowed, list(map(replace, self._copies))))

    def _check_images(self):
        images, self._images = self._images, []
        for number, (crash, image, allowed, copies) in enumerate(images):
            self.trace("checking image", number)
            self.counts[f"{crash}s"] += 1
            root = self._folder / "image"
            write_image(root, image)
            try:
                with without_syncs():
                    require(_content_of(root / "stores" / "db") or {}, allowed, f"after a {crash}")
                    for copy in copies:
                        _check_copy(root / copy.name, copy)
            finally:
                shutil.rmtree(root)


def _content_of(path):
    """None if there is no store."""
    try:
        return read_all(path)
    except FileNotFoundError:
        return None


def _check_copy(path, copy):
    if copy.returned or (path / "manifest.lsmkv").exists():
        require(read_all(path), copy.contents, "in a checkpoint")


@contextmanager
def _collector_off():
    """It would close files at moments that the seed does not choose."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def simulate(seed, folder, disk_class=Disk, traced=False):
    """Play one seed in the empty `folder`. A failure says how to repeat it."""
    try:
        with no_spinning():
            return Run(seed, folder, disk_class, traced).play()
    except Exception as error:
        error.add_note(f"To repeat it: python -m tests.safety.simulator {seed}")
        raise
