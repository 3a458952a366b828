"""Real engines write the logs, and their own counters say what we should read from them."""

import random
import re
import shutil

import pytest

from lsmkv.lab.simulation.engine_logs.reading import read_log


def records(count, value_bytes, seed=0):
    draw = random.Random(seed)
    return [(b"%06d" % draw.randrange(count), draw.randbytes(value_bytes)) for _ in range(count)]


def test_leveldb(tmp_path):
    plyvel = pytest.importorskip("plyvel")
    with plyvel.DB(str(tmp_path), create_if_missing=True, write_buffer_size=1 << 20) as db:
        for key, value in records(3000, 4000):
            db.put(key, value)
        db.compact_range()
        stats, tables = db.get_property(b"leveldb.stats"), db.get_property(b"leveldb.sstables")
    family = read_log([tmp_path]).families["default"]
    flushed = sum(family.lengths)

    live = sum(map(int, re.findall(rb"^ \d+:(\d+)\[", tables, re.M)))
    assert flushed - (family.bytes.before - family.bytes.after) == live < 0.8 * flushed
    levels = [list(map(int, row.split())) for row in stats.splitlines()[3:]]
    rounding = len(levels) << 19  # Each level's counters are in whole MiB.
    read, written = (sum(level[column] for level in levels) << 20 for column in (4, 5))
    assert family.bytes.before == pytest.approx(read, abs=rounding)
    assert flushed + family.compaction_bytes == pytest.approx(written, abs=rounding)


def rocksdb_options(rocksdict, variant):
    options = rocksdict.Options(raw_mode=True)
    options.create_missing_column_families(True)
    options.enable_statistics()
    options.set_write_buffer_size(64 << 10)
    options.set_target_file_size_base(64 << 10)
    options.set_max_bytes_for_level_base(256 << 10)
    if variant == "atomic flush and subcompactions":
        options.set_atomic_flush(True)
        options.set_max_subcompactions(3)
    elif variant == "universal, in rolled logs":
        options.set_compaction_style(rocksdict.DBCompactionStyle.universal())
        options.set_max_log_file_size(50_000)
    elif variant == "blob files":
        options.set_enable_blob_files(True)
    return options


@pytest.mark.parametrize(
    "variant",
    ["leveled", "atomic flush and subcompactions", "universal, in rolled logs", "blob files"],
)
def test_rocksdb(tmp_path, variant):
    rocksdict = pytest.importorskip("rocksdict")
    options = rocksdb_options(rocksdict, variant)
    for session in range(2):
        db = rocksdict.Rdict(str(tmp_path), options, {"default": options, 'o"ther': options})
        families = [db, db.get_column_family('o"ther')]
        for number, (key, value) in enumerate(records(1200, 500, session)):
            families[number % 3 == 0][key] = value
        for family in families:
            family.flush()
            family.compact_range(None, None)
        live = [family.property_int_value("rocksdb.live-sst-files-size") for family in families]
        del families, family
        db.close()
    statistics = options.get_statistics()

    def counter(name):
        return int(re.search(rf"rocksdb\.{name} .*?COUNT : (\d+)", statistics)[1])

    log = read_log([tmp_path])
    assert (list(log.families), log.lines["skipped"]) == (["default", 'o"ther'], 0)
    families = list(log.families.values())
    assert sum(len(f.lengths) for f in families) == counter("db.flush.micros")
    compacted = sum(f.compaction_bytes for f in families)
    if "subcompactions" in variant:  # The counter misses some of what other threads write.
        assert compacted >= counter("compact.write.bytes") > 0
    else:
        assert compacted == counter("compact.write.bytes") > 0
    assert [sum(f.lengths) - f.bytes.before + f.bytes.after for f in families] == live
    dropped = sum(f.records.before - f.records.after for f in families)
    assert dropped == counter("compaction.key.drop.new") > 0
    if variant == "blob files":
        assert sum(f.left_out["blob_bytes"] for f in families) > 1_000_000
    else:  # The counter includes each flush's entry in the manifest.
        flushed = sum(sum(f.lengths) for f in families)
        assert 0 <= counter("flush.write.bytes") - flushed < 200 * counter("db.flush.micros")


@pytest.mark.parametrize(("keys", "late"), [("each key 20 times", 0), ("fresh", 0.3)])
def test_the_ratio_is_what_our_store_writes_on_the_same_puts(monkeypatch, keys, late):
    pytest.importorskip("rocksdict"), pytest.importorskip("plyvel")
    from bench.model import log_verdicts as bench

    monkeypatch.setattr(bench, "MEMTABLE_BYTES", 64 << 10)
    monkeypatch.setattr(bench, "PUTS_PER_FLUSH", 60)
    puts = bench.puts_for(keys, flushes=40, seed=0)
    log, flushes, older = bench.log_of("RocksDB", puts, late)
    (error,) = bench.errors(bench.report_on(log, ["auto:k=1"]), flushes, older)
    assert abs(error) < 0.25


def test_the_benchmark_fails_beyond_the_errors_that_the_manual_states():
    pytest.importorskip("rocksdict"), pytest.importorskip("plyvel")
    from bench.model.log_verdicts import within_limits

    usual = [0.1] * 18
    assert within_limits([*usual, -0.45], late=[0.9])
    assert not within_limits([*usual, 0.55], late=[])
    assert not within_limits(usual, late=[1.1]) and not within_limits(usual, late=[-0.55])
    assert not within_limits([*usual, 0.3, 0.3, 0.3], late=[])


def test_rocksdbs_depth_and_recovery(tmp_path):
    rocksdict = pytest.importorskip("rocksdict")
    options = rocksdict.Options(raw_mode=True)
    options.set_disable_auto_compactions(True)
    db = rocksdict.Rdict(str(tmp_path / "db"), options)
    depths = []
    for step in range(6):
        db[b"a"] = db[b"z"] = b"%d" % step
        db.flush()
        levels = [file["level"] for file in db.live_files()]
        depths.append(levels.count(0) + len(set(levels) - {0}))
        if step == 2:
            db.compact_range(None, None)
    db[b"only in the write-ahead log"] = b""
    db.flush_wal()
    shutil.copytree(tmp_path / "db", tmp_path / "crashed")
    db.close()
    db = rocksdict.Rdict(str(tmp_path / "crashed"), options)
    newest = max(db.live_files(), key=lambda file: file["name"])
    db.close()
    family = read_log([tmp_path / "crashed"]).families["default"]
    assert list(family.depths) == [*depths, depths[-1] + 1]
    assert family.lengths[-1] == newest["size"]
