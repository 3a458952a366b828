"""`load --key` and `dump --csv`."""

import csv
import gzip
import io
import json
import tracemalloc

import pytest

import lsmkv
from lsmkv.cli.store.load_input import read_records
from tests.cli.running import run
from tests.cli.store.test_objects import stored_objects

CSV = 'name,id,note\r\nZoë,007,"a, ""b""\nc"\r\nAda,1.50,\r\n'
ROWS = [
    {"name": "Zoë", "id": "007", "note": 'a, "b"\nc'},
    {"name": "Ada", "id": "1.50", "note": ""},
]
OBJECTS = {"007": ROWS[0], "1.50": ROWS[1]}


def load(path, data, *options):
    return run("load", path, "--key", "id", *options, stdin=data)


def dumped(path, values):
    with lsmkv.open(path) as db:
        db.objects().update(values)
    code, out, err = run("dump", path, "--objects", "--csv")
    assert code == 0
    return list(csv.reader(io.StringIO(out.decode(), newline=""))), err


SAVED = {
    "csv": CSV.encode(),
    "byte-order mark": CSV.encode("utf-8-sig"),
    "tsv in utf-16": 'name\tid\tnote\nZoë\t007\t"a, ""b""\nc"\nAda\t1.50\t\n'.encode("utf-16"),
    "semicolons": 'sep=;\nname;id;note\nZoë;007;"a, ""b""\nc"\nAda;1.50;\n'.encode(),
    "title and empty rows": f"People,,\r\n,,\r\n{CSV},,\r\n".encode(),
    "short row": CSV.removesuffix(",\r\n").encode(),
    "gzip": gzip.compress(CSV.encode(), mtime=0),
    "json lines": "".join(json.dumps(row) + "\n" for row in ROWS).encode(),
    "array": json.dumps(ROWS).encode(),
    "indented array": json.dumps(ROWS, indent=2).encode(),
}


@pytest.mark.parametrize("name", SAVED)
def test_rows_load_however_they_were_saved(tmp_path, name):
    code, out, err = load(tmp_path, SAVED[name])
    *warned, last = err.splitlines()
    assert (code, out, last) == (0, b"", f"Loaded 2 records into {tmp_path}.")
    assert bool(warned) == (name == "title and empty rows")  # which could be valid rows
    assert stored_objects(tmp_path) == OBJECTS


@pytest.mark.parametrize(
    ("data", "columns"),
    [
        (b'1,"Ann, B"\n2,Bo\n', "id,name"),
        (b"1;Ann, B;\n2;Bo;\n", "id, name"),
        (b"ID\tName\n1\tAnn, B\n2\tBo\n", "id,name"),
        (b"Row No|name\n1|Ann, B\n2|Bo\n", "id=row no"),
        (b'{"n": "1", "who": "Ann, B"}\n{"n": "2", "who": "Bo"}', "id=n,name=who"),
    ],
)
def test_columns_name_the_fields(tmp_path, data, columns):
    assert load(tmp_path, data, "--columns", columns).code == 0
    rows = [{"id": "1", "name": "Ann, B"}, {"id": "2", "name": "Bo"}]
    assert stored_objects(tmp_path) == {row["id"]: row for row in rows}


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (b"1,Ann\n", "--key id", "name its columns with --columns"),
        (b"1,Ann\n", "--columns id,name", "add --key"),
        (b"1,Ann\n", "--key id --columns a,b", "must include the key 'id'"),
        (b"1,Ann\n", "--key id --columns id,id", "a different name for each"),
        (b"1,Ann\n", "--key id --columns id,a,b", "names 3, but its rows have 2"),
        (b"1,Ann\n", "--key id --columns id", "line 1: 2 values under 1"),
        (b"", "--key id --columns id", "it is empty"),
        (b"n,id\n1,2\n", "--key id --columns id=n", "more than one field is named 'id'"),
        (b"n,id\n1,2\n", "--key id --columns a=b", "the field 'b'"),
        (b"n,id\n1,2\n", "--key id --columns id,a=n", "takes pairs"),
        (b'{"a": 1, "b": 2}', "--key id --columns id,name", "it is JSON"),
    ],
)
def test_columns_that_do_not_fit_are_refused(tmp_path, data, options, message):
    code, _, err = run("load", tmp_path / "db", *options.split(), stdin=data)
    assert (code, message in err) == (1, True), err
    assert not list(tmp_path.iterdir())


def test_a_dump_of_an_object_with_a_list_is_no_envelope(tmp_path):
    line = b'{"key": "k", "value": [{"id": 1}]}'
    assert "warning" not in run("load", tmp_path, "--objects", stdin=line).err


def test_a_code_page_is_not_guessed(tmp_path):
    err = load(tmp_path, CSV.encode("cp1252")).err
    assert "line 2" in err and "--encoding" in err
    assert load(tmp_path, CSV.encode("cp1252"), "--encoding", "cp1252").code == 0
    assert stored_objects(tmp_path) == OBJECTS


def test_the_key_field_may_differ_in_case_and_keeps_its_name(tmp_path):
    assert load(tmp_path, b"ID,Name\n1,a\n").code == load(tmp_path, b"ID,id\nx,2\n").code == 0
    assert stored_objects(tmp_path) == {"1": {"ID": "1", "Name": "a"}, "2": {"ID": "x", "id": "2"}}
    assert "could mean any of 'ID', 'Id'" in load(tmp_path, b"ID,Id\n1,2\n").err


def test_json_keeps_its_types_and_has_no_tags(tmp_path):
    row = {"id": 7, "more": [1.5, None, {"$bytes": "AA=="}]}
    load(tmp_path, json.dumps(row).encode())
    assert stored_objects(tmp_path) == {"7": row}


def test_a_whole_number_with_a_point_is_a_key(tmp_path):
    load(tmp_path, b'{"results": [{"id": 7.0}, {"id": 8}]}')
    assert list(stored_objects(tmp_path)) == ["7", "8"]
    assert "a string or a whole number" in load(tmp_path, b'{"id": 1e17}').err


def test_several_fields_join_into_a_key(tmp_path):
    assert load(tmp_path, b"day,id\nMon,1\nTue,1\n", "--key", "day").code == 0
    assert list(stored_objects(tmp_path)) == ["1/Mon", "1/Tue"]


def test_a_prefix_keeps_tables_apart(tmp_path):
    tables = {"a/": b"id,n\r\n1,x\r\n", "b/": b"id,m\r\n1,y\r\n"}
    for prefix, table in tables.items():
        assert "warning" not in load(tmp_path, table, "--prefix", prefix).err
    for prefix, table in tables.items():
        assert run("dump", tmp_path, "--csv", "--prefix", prefix).out == table
    run("load", tmp_path, "--prefix", "c/", stdin=run("dump", tmp_path, "--prefix", "a/").out)
    first, second = {"id": "1", "n": "x"}, {"id": "1", "m": "y"}
    assert stored_objects(tmp_path) == {"a/1": first, "b/1": second, "c/1": first}


def test_a_last_row_of_totals_loads_with_a_warning(tmp_path):
    assert "looks like a total" in load(tmp_path, b"id,n\n1,5\nTOTAL,5\n").err
    assert list(stored_objects(tmp_path)) == ["1", "TOTAL"]
    assert "warning" not in load(tmp_path, b"id,n\nsum,5\nsun,5\n").err


def test_only_keys_repeated_in_the_file_are_counted(tmp_path):
    path = tmp_path / "db"
    load(path, b"id,n\na,0\nb,0\n")
    code, _, err = load(path, b"id,n\na,1\nb,2\nc,3\nb,4\nc,5\nb,6\n")
    assert (code, err.startswith("warning: 3 rows repeated")) == (0, True)
    assert "The first repeated key is 'b'" in err
    assert "this changed 2 records that the store had" in err
    assert [row["n"] for row in stored_objects(path).values()] == ["1", "6", "5"]
    assert "warning" not in load(path, b"id,n\na,1\n").err


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (b'n,id\n"two\nlines",a\n1, \n', "no key"),
        (b"n,id\n0,a\n\n1\n", "no key"),
        (b'{"id": "a"}\n\n\n{"n": 1}\n', "no field 'id'. Its fields are 'n'"),
        (b'[\n{"id": "a"},\n\n{"id": null}]', "no key"),
        (b'{"id": "a"}\n\n\n{"id": true}\n', "a string or a whole number"),
        (b'{"id": "a"}\n\n\n{"id": "b", "n": 99999999999999999999}\n', "cannot be stored"),
        (b"id\na\n\n" + b"k" * 70_000, "64 KiB"),
    ],
    ids=range(7),
)
def test_a_bad_row_is_named_by_its_line(tmp_path, data, words):
    code, _, err = load(tmp_path, data)
    assert (code, err.startswith("error: stdin, line 4: "), words in err) == (1, True, True)
    assert list(stored_objects(tmp_path)) == ["a"]


@pytest.mark.parametrize("name", ["csv", "title and empty rows", "json lines", "array"])
def test_with_no_key_or_a_wrong_one_the_fields_are_listed(tmp_path, name):
    for options, words in [([], "add --key FIELD"), (["--key", "code"], "field 'code'")]:
        code, _, err = run("load", tmp_path / "db", *options, stdin=SAVED[name])
        assert (code, words in err, "'name', 'id', 'note'" in err) == (1, True, True)
    assert not list(tmp_path.iterdir())


def test_an_array_on_one_line_is_not_read_into_memory(tmp_path):
    path = tmp_path / "rows.json"
    path.write_text(json.dumps([{"id": n, "text": "x" * 2000} for n in range(2000)]))
    tracemalloc.start()
    try:
        assert sum(1 for _ in read_records(str(path), ["id"], False, b"", None)) == 2000
        assert tracemalloc.get_traced_memory()[1] < 1_000_000
    finally:
        tracemalloc.stop()


def test_a_table_comes_back_as_it_went_in(tmp_path):
    load(tmp_path, CSV.encode())
    assert run("dump", tmp_path, "--csv") == (0, CSV.encode(), "")


def test_objects_of_any_shape_make_one_table(tmp_path):
    values = {"a": {"key": "a", "n": 1.5}, "b": {"key": "x", "in": [True, None]}, "c": b"\xff"}
    assert dumped(tmp_path, values)[0] == [
        ["_key", "key", "n", "in", "value"],
        ["a", "a", "1.5", "", ""],
        ["b", "x", "", "[true, null]", ""],
        ["c", "", "", "", '{"$bytes": "/w=="}'],
    ]


def test_no_cell_becomes_a_formula(tmp_path):
    formulas = ["=1+1", "+1", "-1+1", "@A1", "\t1", "\r1", " =1", "\n=1", "\uff1d1", "-1\n=1"]
    harmless = ["-5", -1.5e-7, "1-1", "a=b", "'a"]
    cells = {f"f{n}": cell for n, cell in enumerate(formulas + harmless)}
    (header, row), err = dumped(tmp_path, {"=key": {"=name": "", **cells}})
    assert (header[:2], row[0]) == (["key", "'=name"], "'=key")
    assert row[2:] == [f"'{cell}" for cell in formulas] + list(map(str, harmless))
    assert "12 cells" in err


def test_a_terminal_gets_no_control_character(tmp_path):
    load(tmp_path, b"id\n\x1b[2J\n")
    assert run("dump", tmp_path, "--csv", terminal=True).out == b"id\n\\x1b[2J\n"


def test_too_many_fields_are_refused_before_any_output(tmp_path):
    with lsmkv.open(tmp_path) as db:
        db.objects()["k"] = dict.fromkeys(map(str, range(16_384)))
    code, out, err = run("dump", tmp_path, "--csv")
    assert (code, out, "too many" in err) == (1, b"", True)
