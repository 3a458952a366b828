"""The ledger against the model, a dict and the files themselves."""

import random

import pytest

import compaction
import lsmkv

SPECS = [*compaction.policy_names(), "brb:k=2", "bigtable:k=3"]


class Interior(compaction.Policy):
    """From four files up, merges a pair below the top."""

    def __init__(self, start):
        self.start = start

    def choose(self, sizes, read_weight):
        return (self.start, self.start + 2) if len(sizes) > 3 else (len(sizes) - 1, len(sizes))


@pytest.mark.parametrize("spec", SPECS)
@pytest.mark.parametrize("background", [False, True])
def test_distinct_keys_follow_the_model_exactly_across_restarts(tmp_path, spec, background):
    rng = random.Random(spec)
    lengths = []
    for life in range(4):
        # Naming the policy again, or not, must make no difference.
        with lsmkv.open(tmp_path, None if life % 2 else spec, background=background) as db:
            for _ in range(7):
                pairs = {rng.randbytes(12): bytes(50) for _ in range(rng.choice([1, 5, 40]))}
                db.update(pairs)
                db.flush()
                lengths.append(62 * len(pairs))
                for _ in range(rng.randrange(3)):
                    db.get(b"absent")
            steps = db.ledger()
    assert [step.length for step in steps] == lengths
    weights = [0] + [4096 * step.reads for step in steps[:-1]]
    assert [step.read_weight for step in steps] == weights
    run = compaction.simulate(compaction.policy(spec), lengths, weights)
    assert [step.depth for step in steps] == list(run.depths)
    assert sum(step.merged_bytes for step in steps) == run.merge_cost
    assert not any(step.dropped_bytes for step in steps)


@pytest.mark.parametrize("policy", ["brb:k=3", "exploring", Interior(0), Interior(1)], ids=str)
def test_overwrites_and_deletes_match_a_stack_of_dicts(tmp_path, policy):
    def length(file):
        return sum(len(key) + len(value or b"") for key, value in file.items())

    rng = random.Random(2)
    files = []
    with lsmkv.open(tmp_path, policy) as db:
        for _ in range(25):
            new = {}
            for _ in range(30):
                key = b"%d" % rng.randrange(120)
                new[key] = None if rng.random() < 0.3 else rng.randbytes(rng.randrange(60))
                db.delete(key) if new[key] is None else db.put(key, new[key])
            db.flush()
            step = db.ledger()[-1]
            files.append(new)
            inputs = files[step.start : step.stop]
            pushed = files[step.stop :][-1:]
            merged = {key: value for file in inputs for key, value in file.items()}
            if step.start == 0:
                merged = {key: value for key, value in merged.items() if value is not None}
            files[step.start : step.stop] = [merged]
            assert step.merged_bytes == sum(map(length, inputs + pushed))
            assert step.merged_bytes - step.dropped_bytes == sum(map(length, [merged, *pushed]))
            assert step.sizes == tuple(map(length, files))
        everything = {key: value for file in files for key, value in file.items()}
        assert dict(db.items()) == {k: v for k, v in everything.items() if v is not None}


def test_files_of_1_kb_records_are_within_3_percent_of_their_length(tmp_path):
    rng = random.Random(3)
    with lsmkv.open(tmp_path) as db:
        db.update({b"user%019d" % rng.getrandbits(63): bytes(1000) for _ in range(1000)})
        db.flush()
        (step,) = db.ledger()
    (table,) = tmp_path.glob("table-*")
    assert step.length == 1_023_000
    assert step.file_bytes == table.stat().st_size <= 1.03 * step.length


def test_reads_are_charged_to_the_stack_that_served_them(tmp_path):
    with lsmkv.open(tmp_path, "bigtable:k=9") as db:
        for key in (b"a", b"b", b"c"):
            db.put(key, b"v")
            db.flush()
        db.put(b"d", b"v")
        db.get(b"d")  # answered from memory
        db.get(b"c")  # 1 probe
        db.get(b"a")  # 3
        db.get(b"z")  # 3
        list(db.scan())  # 3
        with db.snapshot() as old:
            db.flush()
            old.get(b"b")  # 2, on the stack of three
        db.get(b"z")  # 4
        live = db.ledger()
    with lsmkv.open(tmp_path) as db:
        assert db.ledger() == live
    counts = [(step.reads, step.probes, step.hits, step.hit_probes) for step in live]
    assert counts == [(0, 0, 0, 0), (0, 0, 0, 0), (5, 12, 3, 6), (1, 4, 0, 0)]


def test_the_filter_spares_most_reads_of_absent_keys(tmp_path):
    block_reads = {}
    for bits in (0, 10):
        with lsmkv.open(tmp_path / str(bits), bloom_bits=bits, read_mode="pread") as db:
            db.update({b"%05d" % number: b"v" for number in range(0, 4001, 2)})
            db.flush()
            assert not any(db.get(b"%05d" % number) for number in range(1, 4000, 2))
            block_reads[bits] = db.ledger()[0].block_reads
    assert block_reads[0] == 2000
    assert block_reads[10] < 2000 * 0.04


def test_losing_the_ledger_loses_no_data(tmp_path):
    with lsmkv.open(tmp_path) as db:
        db.put(b"a", b"1")
    (tmp_path / "ledger.lsmkv").unlink()
    with lsmkv.open(tmp_path) as db:
        db.put(b"b", b"2")
        db.flush()
        assert dict(db.items()) == {b"a": b"1", b"b": b"2"}
        assert [step.number for step in db.ledger()] == [2]
