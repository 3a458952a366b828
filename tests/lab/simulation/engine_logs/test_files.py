import bz2
import gzip
import io
import itertools
import lzma
import tracemalloc
import zipfile

import pytest

from lsmkv.lab.simulation.engine_logs.reading import is_log, read_log
from tests.lab.simulation.engine_logs.writing import (
    ROCKSDB,
    cassandra,
    compacted,
    completed,
    flush,
    read,
    sstable,
    stamped,
    totals,
)

TEXT = stamped(ROCKSDB)
LINES = TEXT.splitlines(keepends=True)
EXPECTED = {"default": ([100, 300, 200, 50], 320)}


def zipped(data):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("debug.log.1", data)
    return buffer.getvalue()


@pytest.mark.parametrize(
    "save",
    [
        gzip.compress,
        bz2.compress,
        lzma.compress,
        zipped,
        lambda data: data.replace(b"\n", b"\r\n"),
        lambda data: data.decode().encode("utf-16"),
        lambda data: data.decode().encode("utf-8-sig"),
        lambda data: b"A title\n\n" + data.replace(b"\n", b"\n\xff\x00\n"),
    ],
)
def test_however_it_was_saved(tmp_path, save):
    assert totals(read(tmp_path, save(TEXT.encode()))) == EXPECTED


def test_a_cut_gzip_is_read_as_far_as_it_goes(tmp_path):
    data = gzip.compress(TEXT.encode(), compresslevel=0)
    with pytest.warns(UserWarning, match="read only in part"):
        log = read(tmp_path, data[: data.index(b'"job": 6')])
    assert totals(log) == {"default": ([100, 300, 200], 320)}


@pytest.mark.parametrize("overlap", [0, 7])
def test_rotated_files_in_any_order(tmp_path, overlap):
    parts = ["".join(LINES[start : start + 10 + overlap]) for start in (0, 10, 20)]
    for order in itertools.permutations(parts):
        log = read(tmp_path, *order)
        assert (totals(log), log.lines["repeated"]) == (EXPECTED, 2 * overlap)


def test_a_copy_taken_in_the_middle_of_a_line(tmp_path):
    copy = TEXT[: TEXT.index('"data_size"')]
    assert totals(read(tmp_path, copy, TEXT)) == totals(read(tmp_path, TEXT, copy)) == EXPECTED


def test_a_system_log_beside_the_debug_log_that_repeats_it(tmp_path):
    lines = [completed(sstable(1), "5B"), compacted(1, [sstable(2)], "5B to 4B")] * 2
    debug = cassandra(lines)
    system = "".join(debug.splitlines(keepends=True)[1::2])
    assert totals(read(tmp_path, system, debug)) == {"shop.orders": ([5, 5], 8)}


def test_a_folder_stands_for_its_logs(tmp_path):
    (tmp_path / "LOG").write_text("".join(LINES[11:]))
    (tmp_path / "LOG.old.17").write_text("".join(LINES[:11]))
    (tmp_path / "LOG.old.16").write_text("")
    (tmp_path / "000003.log").write_text(stamped(flush(9, 9, [1])))  # A write-ahead log.
    assert totals(read_log([tmp_path])) == EXPECTED


@pytest.mark.parametrize(
    "text", ["length,when\n5,2024/03/01-00:00:00\n", "# From RocksDB version: 9\n5\n", ""]
)
def test_a_trace_is_not_taken_for_a_log(tmp_path, text):
    (tmp_path / "trace").write_text(text)
    assert not is_log(tmp_path / "trace")


def test_memory_does_not_grow_with_the_file_or_its_lines(tmp_path):
    with gzip.open(tmp_path / "LOG", "wt", compresslevel=1) as file:
        file.writelines([TEXT, *["x" * (1 << 20)] * 40, "\n", stamped(flush(7, 1, [3, 2]))])
    tracemalloc.start()
    try:
        assert list(read_log([tmp_path]).families["default"].lengths) == [100, 300, 200, 50, 1]
        assert tracemalloc.get_traced_memory()[1] < 15 << 20
    finally:
        tracemalloc.stop()
