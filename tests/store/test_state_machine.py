"""Whatever is done to a store, it answers as a dict does."""

import shutil
import tempfile

from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, precondition, rule

import compaction
import lsmkv

# Few keys, so that they collide; and long ones that differ only past a fence's eight-byte heads.
keys = st.builds(
    bytes.__add__,
    st.sampled_from([b"", b"", b"a", b"shared-beginning", b"\xff"]),
    st.lists(st.sampled_from([0, 97, 255]), max_size=2).map(bytes),
)
bounds = st.none() | keys
values = st.binary(max_size=20) | st.integers(100, 5000).map(lambda size: b"%d" % size * size)
policies = st.sampled_from([*compaction.policy_names(), "brb:k=1", "bigtable:k=2", "auto:k=2"])
options = st.fixed_dictionaries(
    {
        "memtable_bytes": st.sampled_from([30, 2000, 1 << 20]),
        "background": st.booleans(),
        "bloom_bits": st.sampled_from([0, 1, 10]),
        "read_mode": st.sampled_from(["mmap", "pread"]),
        "compression": st.sampled_from([None, "zstd", "zstd", "none"]),
    }
)
ranges = st.fixed_dictionaries(
    {
        "start": bounds,
        "stop": bounds,
        "prefix": st.none() | bounds,
        "reverse": st.booleans(),
        "limit": st.none() | st.integers(0, 5),
    }
)


def scan_of(model, start=None, stop=None, prefix=None, reverse=False, limit=None):
    pairs = [
        (key, value)
        for key, value in sorted(model.items(), reverse=reverse)
        if key >= (start or b"") and (stop is None or key < stop) and key.startswith(prefix or b"")
    ]
    return pairs[:limit]


class StoreAsDict(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.folder = tempfile.mkdtemp()
        self.db = None
        self.model = {}
        self.snapshots = []
        self.scans = []

    @initialize(policy=policies, options=options)
    def open(self, policy, options):
        self.db = lsmkv.open(self.folder, policy, **options)

    def teardown(self):
        try:
            if self.db is not None:
                self.check_everything()
                self.db.close()
        finally:
            shutil.rmtree(self.folder)

    def check_everything(self):
        assert list(self.db.scan()) == scan_of(self.model)
        for snapshot, model in self.snapshots:
            assert list(snapshot.scan(reverse=True)) == scan_of(model, reverse=True)
        for scan, rest in self.scans:
            assert list(scan) == rest

    @rule(pairs=st.lists(st.tuples(keys, values), min_size=1, max_size=6))
    def put(self, pairs):
        for key, value in pairs:
            self.db.put(key, value)
            self.model[key] = value

    @rule(word=st.sampled_from([b"an apple a day", b"ONE SWALLOW"]), prefix=keys)
    def put_enough_for_a_dictionary(self, word, prefix):
        pairs = {
            prefix + b"%d" % n: b"%d %s %s" % (n, word.hex().encode() * 7, word) for n in range(32)
        }
        with self.db.batch() as batch:
            for key, value in pairs.items():
                batch.put(key, value)
        self.model |= pairs

    @rule(key=keys)
    def delete(self, key):
        self.db.delete(key)
        self.model.pop(key, None)

    @rule(changes=st.lists(st.tuples(keys, st.none() | values), max_size=8), fails=st.booleans())
    def batch(self, changes, fails):
        try:
            with self.db.batch() as batch:
                for key, value in changes:
                    batch.delete(key) if value is None else batch.put(key, value)
                if fails:
                    raise ZeroDivisionError
        except ZeroDivisionError:
            return
        merged = self.model | dict(changes)
        self.model = {key: value for key, value in merged.items() if value is not None}

    @rule(start=bounds, stop=bounds)
    def delete_range(self, start, stop):
        self.db.delete_range(start, stop)
        for key, _ in scan_of(self.model, start, stop):
            del self.model[key]

    @rule(key=keys)
    def get(self, key):
        for reader, model in [(self.db, self.model), *self.snapshots]:
            for probe in [key, *model]:
                assert reader.get(probe) == model.get(probe)

    @rule(arguments=ranges)
    def scan(self, arguments):
        for reader, model in [(self.db, self.model), *self.snapshots]:
            assert list(reader.scan(**arguments)) == scan_of(model, **arguments)

    @rule(reverse=st.booleans())
    def start_scan(self, reverse):
        self.scans.append((self.db.scan(reverse=reverse), scan_of(self.model, reverse=reverse)))

    @precondition(lambda self: self.scans)
    @rule()
    def continue_scans(self):
        for scan, rest in self.scans:
            assert next(scan, None) == (rest.pop(0) if rest else None)

    @rule()
    def snapshot(self):
        self.snapshots.append((self.db.snapshot(), dict(self.model)))

    @rule(action=st.sampled_from(["flush"] * 6 + ["compact", "clear"]))
    def step(self, action):
        getattr(self.db, action)()
        if action == "clear":
            self.model = {}

    @rule(policy=policies)
    def set_policy(self, policy):
        self.db.set_policy(policy)

    @rule(options=options, flush=st.booleans())
    def reopen(self, options, flush):
        self.check_everything()
        self.snapshots, self.scans = [], []
        # After Ctrl-C the store closes without a flush, so it reopens from its logs.
        self.db.__exit__(None if flush else KeyboardInterrupt)
        self.db = lsmkv.open(self.folder, **options)


TestStoreAsDict = StoreAsDict.TestCase
TestStoreAsDict.settings = settings(
    max_examples=60 if lsmkv.compiled else 15, stateful_step_count=40
)
