import pytest

from tests.lab.simulation.engine_logs.writing import (
    TABLE_ID,
    cassandra,
    compacted,
    completed,
    read,
    sstable,
    totals,
)


def flushed_to(size, *paths):
    readers = ", ".join(f"BigTableReader:big(path='{path}-Data.db')" for path in paths)
    return f"Flushed to [{readers}] ({len(paths)} sstables, {size}), biggest 1B, smallest 1B"


def flushes(*numbers, **where):
    return [completed(sstable(number, **where), "100B") for number in numbers]


@pytest.mark.parametrize(
    ("size", "length"),
    [
        ("6777 bytes", 6777),
        ("6,777 bytes", 6777),
        ("6.777 bytes", 6777),
        ("6\u00a0777 bytes", 6777),
        ("6\u202f777 bytes", 6777),
        ("761B", 761),
        ("0.316KiB", 324),
        ("8,500MiB", 17 << 19),
        ("1.250GiB", 5 << 28),
    ],
)
def test_sizes_in_any_unit_and_locale(tmp_path, size, length):
    after = size.removesuffix(" bytes")
    lines = [completed(sstable(1), size), compacted(1, [sstable(2)], f"{size} to {after}")]
    assert totals(read(tmp_path, cassandra(lines))) == {"shop.orders": ([length], length)}


@pytest.mark.parametrize(
    ("path", "name"),
    [
        ("/data/shop/orders/shop-orders-jb-1", "shop.orders"),
        (f"/data/shop/orders-{TABLE_ID}/shop-orders.by_day-tmp-ka-1", "shop.orders.by_day"),
        (f"./shop/orders-{TABLE_ID}/tmp-la-1-big", "shop.orders"),
        (f"C:\\My Data\\shop\\orders-{TABLE_ID}\\ma-1-big", "shop.orders"),
        (f"/data/shop/orders-{TABLE_ID}/.by_day/nb-1-big", "shop.orders.by_day"),
        (f"/data/shop/orders-{TABLE_ID}/da-3gbp_0x5l_1abcd2kvr0yz8mk3q9-bti", "shop.orders"),
    ],
)
def test_paths_of_every_version(tmp_path, path, name):
    merged = f"Compacted 4 sstables to [{path.replace('tmp-', '')},].  9 bytes to 5 (~55%)"
    log = read(tmp_path, cassandra([completed(path, "9 bytes"), merged]))
    assert (log.engine, totals(log)) == ("Cassandra", {name: ([9], 5)})


def test_the_size_on_disk_replaces_that_before_compression(tmp_path):
    lines = [*flushes(1), flushed_to("5.000KiB", sstable(1)), flushed_to("2.000KiB", sstable(2))]
    lines += [completed(sstable(3), "0.000KiB"), "Flushed to [] (0 sstables, 0.000KiB)"]
    log = read(tmp_path, cassandra(lines))
    assert (totals(log), log.lines["skipped"]) == ({"shop.orders": ([5120, 2048], 0)}, 0)
    assert log.families["shop.orders"].uncompressed_flushes == 0


def test_a_flush_to_two_disks_shares_its_size_on_disk(tmp_path):
    lines = [completed(sstable(1), "300B"), *flushes(2), flushed_to("40B", sstable(1), sstable(2))]
    log = read(tmp_path, cassandra(lines + flushes(3)))
    assert totals(log) == {"shop.orders": ([30, 10, 100], 0)}
    assert log.families["shop.orders"].uncompressed_flushes == 1


def test_a_users_table_comes_before_cassandras_own(tmp_path):
    lines = [*flushes(1, 2, table="system/local"), *flushes(1, 2, table="system_schema/tables")]
    log = read(tmp_path, cassandra(lines + flushes(1, table="system_of_mine/orders")))
    assert log.choose(None) == "system_of_mine.orders"


def test_the_depth_counts_older_sstables_and_starts_again_with_the_table(tmp_path):
    lines = [*flushes(3, 4), *flushes(1, table="shop/users")]
    lines += [compacted(4, [sstable(5)], "400B to 300B"), *flushes(6)]
    lines += [f"Compacting (a-1) [{sstable(5)}-Data.db:level=0, ]", compacted(1, [], "300B to 0B")]
    lines += [*flushes(7), "Truncate of shop.orders is complete", *flushes(8)]
    family = read(tmp_path, cassandra(lines + flushes(1, table_id="f" * 32))).families[
        "shop.orders"
    ]
    assert list(family.depths) == [3, 4, 2, 2, 1, 1]
    assert (family.has_older_tables, family.bytes.before, family.bytes.after) == (True, 700, 300)


@pytest.mark.parametrize(
    "line",
    [compacted(1, [sstable(2)], "9B to 9B", level=1), flushed_to("9B", sstable(1), sstable(2))],
    ids=["leveled", "sharded"],
)
def test_sstables_that_are_not_runs_give_no_depth(tmp_path, line):
    assert list(read(tmp_path, cassandra([*flushes(1), line])).families["shop.orders"].depths) == [
        0
    ]


@pytest.mark.parametrize(
    ("first", "read_bytes", "is_older"),
    [(100, 205, False), (100, 300, True), (0, 5000, False), (0, 10**6, True)],
)
def test_older_data_shows_in_a_compaction_of_more_than_was_flushed(
    tmp_path, first, read_bytes, is_older
):
    paths = [f"/data/a/b/a-b-tmp-ka-{number}" for number in range(4)]
    lines = [completed(paths[0], f"{first} bytes"), completed(paths[1], "100 bytes")]
    lines += [compacted(2, paths[2:3], f"{read_bytes} bytes to 9"), completed(paths[3], "9.0MiB")]
    assert read(tmp_path, cassandra(lines)).families["a.b"].has_older_tables == is_older


def test_a_last_line_cut_anywhere_is_right_or_skipped(tmp_path):
    line = compacted(1, [sstable(2)], "12,345 bytes to 6,789")
    for end in range(line.index("["), len(line)):
        log = read(tmp_path, cassandra(flushes(1)) + line[:end])
        expected = (6789, 0) if "6,789 " in line[:end] else (0, 1)
        assert (log.families["shop.orders"].compaction_bytes, log.lines["skipped"]) == expected
