import pytest

from tests.lab.simulation.engine_logs.writing import (
    ROCKSDB,
    compaction,
    created,
    event,
    flush,
    plain,
    read,
    stamped,
    totals,
)

EXPECTED = {"default": ([100, 300, 200, 50], 320)}


def test_flushes_compactions_depths_and_drops(tmp_path):
    log = read(tmp_path, stamped(ROCKSDB))
    family = log.families["default"]
    assert (log.engine, totals(log), log.lines["skipped"]) == ("RocksDB", EXPECTED, 0)
    assert list(family.depths) == [1, 2, 2, 3]
    assert (family.bytes.share, family.records.share) == pytest.approx((0.2, 0.4))
    assert [family.compacted_by(steps) for steps in (1, 2, 4)] == [0, 320, 320]
    assert not family.has_older_tables


@pytest.mark.parametrize(
    "change",
    [
        lambda line: line if "EVENT" in line else "other",
        lambda line: "other" if "EVENT" in line else line,
        lambda line: (
            "other"
            if ("table" in line and "JOB 4" in line) or '"job": 4, "event": "t' in line
            else line
        ),
        lambda line: line.partition('"data_size"')[0],
        lambda line: line.replace('"cf_name": "default"', '"cf_name": ""'),
        lambda line: line.replace("[db/some_job.cc:12] ", ""),
        lambda line: f"(Original Log Time 2020/01/01-00:00:00.000000) {line}",
    ],
    ids=["events", "no events", "no outputs", "cut JSON", "no name", "no source", "buffered"],
)
def test_variants_of_the_format(tmp_path, change):
    assert totals(read(tmp_path, stamped(map(change, ROCKSDB)))) == EXPECTED


def test_a_last_line_cut_anywhere_is_right_or_skipped(tmp_path):
    line = created(7, 107, 12345)
    for end in range(len("EVENT_LOG_v1"), len(line)):
        log = read(tmp_path, stamped(ROCKSDB) + line[:end])
        expected = ([12345], 0) if "12345," in line[:end] else ([], 1)
        assert (list(log.families["default"].lengths[4:]), log.lines["skipped"]) == expected


def test_a_restart_reuses_job_numbers_and_recovery_flushes(tmp_path):
    crashed = [*flush(2, 10, [1]), *compaction(1, 30, [7], [0, 1])[:-2]]
    reopened = [event(1, "recovery_started"), created(1, 100, 20), created(1, 101, 0)]
    lines = [*crashed, *reopened, *compaction(2, 30, [25], [0, 1])]
    assert totals(read(tmp_path, stamped(lines))) == {"default": ([10, 20], 7 + 25)}


def test_a_log_that_starts_inside_a_compaction(tmp_path):
    events = [line for line in compaction(1, 90, [30, 40], [0, 5])[2:] if "EVENT" in line]
    log = read(tmp_path, stamped([events[0], *flush(2, 10, [4, 3]), *events[1:]]))
    assert totals(log) == {"default": ([10], 70)}
    assert list(log.families["default"].depths) == [5]
    assert log.families["default"].has_older_tables


def test_an_atomic_flush_takes_its_depth_from_the_summary(tmp_path):
    lines = [*flush(3, 10, [0, 1], "a] b", 1), *flush(3, 20, [2, 0], "c", 2)]
    lines += [plain("a] b", "Level summary: files[1 1]"), plain("c", "Level summary: files[3 0]")]
    log = read(tmp_path, stamped(lines))
    assert totals(log) == {"a] b": ([10], 0), "c": ([20], 0)}
    assert {name: list(f.depths) for name, f in log.families.items()} == {"a] b": [2], "c": [3]}


def test_what_is_neither_a_flush_nor_a_compactions_output(tmp_path):
    thrown_away = {"total_output_size": 973, "num_input_records": 5, "num_output_records": 0}
    lines = [
        *ROCKSDB,
        plain("default", "Moved #2 files to level-1 250 bytes OK: files[0 4] max score 0"),
        event(8, "blob_file_creation", "default", total_blob_bytes=999, status="OK"),
        event(9, "table_file_creation", "default", file_number=9, file_size=5, status="IO error"),
        event(0, "ingest_finished"),
        event(10, "compaction_started", input_data_size=100),
        event(10, "compaction_finished", **thrown_away),
    ]
    log = read(tmp_path, stamped(lines))
    assert totals(log) == EXPECTED
    left_out = log.families["default"].left_out
    assert left_out == {"moved_bytes": 250, "blob_bytes": 999, "ingestions": 1}


def test_a_stopped_compaction_wrote_but_dropped_nothing(tmp_path):
    stopped = compaction(9, 5000, [40], [2, 2], status="Shutdown in progress")
    family = read(tmp_path, stamped(ROCKSDB + stopped)).families["default"]
    assert (family.compaction_bytes, family.bytes.share) == (360, pytest.approx(0.2))
