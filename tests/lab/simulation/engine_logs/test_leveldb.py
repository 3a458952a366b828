import pytest

from tests.lab.simulation.engine_logs.writing import read, stamped, totals


def flushes(*numbers):
    lines = ("Level-0 table #{}: started", "Level-0 table #{}: 100 bytes OK")
    return [line.format(number) for number in numbers for line in lines]


def compaction(level):
    return [
        "Compacting 2@0 + 1@1 files",
        f"Generated table #9{level}: 5 keys, 240 bytes",
        *flushes(4),
        "Compacted 2@0 + 1@1 files => 240 bytes",
        "compacted to: files[ 1 1 0 ]",
        "Delete type=0 #8",
        *(f"Delete type=2 #{number}" for number in (1, 2, 3)),
    ]


@pytest.mark.parametrize("level", ["@0", ""], ids=["1.19 and later", "earlier"])
def test_flushes_compactions_depths_and_drops(tmp_path, level):
    log = read(tmp_path, stamped(flushes(1, 2, 3) + compaction(level)))
    family = log.families["default"]
    assert (log.engine, totals(log)) == ("LevelDB", {"default": ([100] * 4, 240)})
    assert list(family.depths) == [1, 2, 3, 4]  # The first flush went straight to level 1.
    assert family.bytes.share == pytest.approx(0.2)
    assert not family.has_older_tables


def test_drops_are_unknown_if_an_input_is_older_than_the_log(tmp_path):
    family = read(tmp_path, stamped(flushes(2, 3) + compaction(""))).families["default"]
    assert (family.bytes.share, family.has_older_tables) == (None, True)


def test_what_does_not_count(tmp_path):
    lines = [
        *flushes(1),
        "Level-0 table #2: 0 bytes OK",
        "Level-0 table #3: 77 bytes IO error: no space",
        "Moved #1 to level-1 100 bytes OK: files[ 0 1 0 ]",
        "Generated table #5@1: 5 keys, 60 bytes",
        "Level-0 table #6: 12",
    ]
    log = read(tmp_path, stamped(lines))
    assert (totals(log), log.lines["skipped"]) == ({"default": ([100], 0)}, 1)
    assert log.families["default"].left_out == {"moved_bytes": 100, "unfinished_bytes": 60}


def test_a_log_far_inside_another_programs(tmp_path):
    noise = "2020-01-01T00:00:00Z a peer connected\n" * 40_000
    lines = "".join(f"2020-01-01T00:00:01Z leveldb: {line}\n" for line in flushes(1))
    assert totals(read(tmp_path, noise + lines)) == {"default": ([100], 0)}
