import bz2
import csv
import gzip
import io
import json
import lzma
import os
import random
import subprocess
import sys
import warnings

import pytest

from workloads.text import json_values
from workloads.text import rows as row_reader
from workloads.text.header import NoHeaderError
from workloads.text.rows import Rows

CLEAN = "id,name\n007,Zoë\n8,Bo\n"
ROWS = [{"id": "007", "name": "Zoë"}, {"id": "8", "name": "Bo"}]


def read(content, required=("id",), **options):
    data = content.encode() if isinstance(content, str) else content
    return list(numbered(Rows(io.BytesIO(data), required, **options)))


def numbered(rows):
    return rows.parsed(lambda row: (rows.line, row))


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")),
        *(CLEAN.replace(",", separator) for separator in ("\t", ";", "|", ", ")),
        *(CLEAN.replace("\n", ending) for ending in ("\r", "\r\n", "\r\r\n", ",\n")),
        gzip.compress(CLEAN.encode("utf-16"), mtime=0),  # the time would change the test's name
        *(module.compress(CLEAN.encode("utf-16")) for module in (bz2, lzma)),
        "sep=:\n" + CLEAN.replace(",", ":"),
        'People, by id\n\n" id ",name\n"007",Zoë\n,\n# a note\n8,Bo\n\x1a',
        "id,name\n007,Zoë\n\ufeffid,name\n8,Bo",
        "# a note\n" + "\n\n".join(map(json.dumps, ROWS)) + "\n// the end",
        json.dumps(ROWS),
        json.dumps(ROWS, indent=2).encode("utf-16"),
    ],
)
@pytest.mark.filterwarnings("ignore:line")
def test_a_table_reads_the_same_however_it_was_saved(content):
    assert [row for _, row in read(content)] == ROWS


@pytest.mark.filterwarnings("ignore:line")
def test_a_row_has_the_line_where_it_starts():
    assert read('Title\n\nid,note\n1,"a\nb"\n\n2, c \n3\n') == [
        (4, {"id": "1", "note": "a\nb"}),
        (7, {"id": "2", "note": " c "}),
        (8, {"id": "3", "note": ""}),
    ]
    assert read('\n[{"id":\n1},\n\n{"id": [2]}]') == [(2, {"id": 1}), (5, {"id": [2]})]


@pytest.mark.parametrize("indent", [None, 1])
def test_json_may_be_cut_into_chunks_anywhere(monkeypatch, indent):
    rows = [{"id": -1.5e-7, "a": [True, None, '😀"' * n]} for n in range(12)]
    for size in range(4, 40):
        monkeypatch.setattr(json_values, "_CHUNK", size)
        monkeypatch.setattr(row_reader, "_HEADER_SEARCH_LENGTH", size)
        assert [row for _, row in read(json.dumps(rows, indent=indent))] == rows
        numbers = json.dumps([1234.5e-20, 98765] * 5, indent=indent).replace("\n", "\r\n")
        found = read("[ 1," + numbers[1:], unnamed=lambda _: ["id"])
        lines = range(2, 12) if indent else [1] * 10
        steps = [{"id": 1234.5e-20}, {"id": 98765}] * 5
        assert found[1:] == list(zip(lines, steps, strict=True))


@pytest.mark.parametrize(("start", "row"), [("id\n", "1\n"), ("[", '{"id": 1},')])
def test_the_first_row_comes_before_the_file_is_read(start, row):
    source = io.BytesIO((start + row * 10**6).encode())
    next(numbered(Rows(source, ["id"])))
    assert source.tell() < 200_000


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("id,name\n1,a,b\n", "line 2: 3 values under 2"),
        ('id,name\n1,a\n2,"b\n3,c\n', "line 3: a quote is unclosed"),
        ("id\n1,a\n", "line 2: 2 values under 1"),
        ("id, id\n", "line 1: more than one field is named 'id'"),
        ('{"id": 1, " id": 2}', "line 1: more than one field is named 'id'"),
        ('\n{"id": 1, "id": 2}', "line 2: more than one field is named 'id'"),
        (CLEAN.encode("cp1252"), "line 2: it is not valid UTF-8"),
        ('{"id": "ë"}'.encode("cp1252"), "line 1: it is not valid UTF-8"),
        ('{"id": 1}\n{"id": 2\n{"id": 3}\n', "line 2: it is not JSON"),
        ('{"id": "表", "a": ""}'.encode("cp932"), "line 1: it is not valid UTF-8"),
        ('{"id": 1}\n5\n', "line 2: expected a JSON object"),
        ('[{"id": 1},\n{"id": 2}', "line 2: the file ends before"),
        ('{"id":' + "[" * 100_000, "line 1: it is nested too deeply"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], "cut short or damaged"),
        (b"PK\x03\x04", "save it as CSV"),
        (b"\x7fELF\x02\0\0", "not a text file"),
        ("", "it is empty"),
        ("Report\nOrder,id\nid,name\n1,a\n", "line 2: this or line 3 could be the header"),
        ('id\tname\n1\t"a"\n2\t"b" c\n', "line 3: a quote is unclosed or misplaced"),
        ('id,name\n1,"b" c\n', "line 2: a quote is unclosed or misplaced"),
        ("id,name,\n1,a,b,\n", "line 2: 4 values under 2"),
        (" id | name \n----+------\n  1 | Ann\n(1 row)\n", "line 2: this is a table drawn"),
        (" id \n----\n  1\n(1 row)\n", "line 2: this is a table drawn"),
        ("| id | name |\n|:---|---:|\n| 1 | Ann |\n", "line 2: this is a table drawn"),
        ("|id|name|\n|-|-|\n|1|Ann|\n", "line 2: this is a table drawn"),
        ("id | name\n--- | ---\n1 | Ann\n", "line 2: this is a table drawn"),
        ("+----+\n| id |\n+----+\n|  1 |\n+----+\n", "line 3: this is a table drawn"),
        ("┌────┬───┐\n│ id │ a │\n├────┼───┤\n", "line 1: this is a table drawn"),
        ("id   name\n---- ----\n   1 Ann \n", "line 2: this is a table drawn"),
        ("id  ,name\n----,----\n   1,Ann \n", "line 2: this is a table drawn"),
        ('"id"\t"a"\t"b"\n"1"\t101\t"x"\t\n', "line 2: the rows start with row names"),
        ('"id","a"\n"1","k","x"\n', "line 2: the rows start with row names"),
    ],
    ids=lambda value: repr(value[:20]),
)
@pytest.mark.filterwarnings("ignore:line")
def test_a_fault_is_named(content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


@pytest.mark.parametrize("piece", [b"\0", b"x", b" " * 99 + b"\n"], ids=len)
def test_an_endless_file_with_no_header_is_refused_at_once(piece):
    source = io.BytesIO(piece * (10**7 // len(piece)))
    with pytest.raises(ValueError, match=r"not a text file|names the columns"):
        Rows(source, ["id"])
    assert source.tell() < 10**6


def test_a_long_row_near_the_top_is_read_whole():
    assert read("id\n" + "x" * 300_000 + "\n2") == [(2, {"id": "x" * 300_000}), (3, {"id": "2"})]


def test_a_row_past_the_limit_is_refused():
    for start in "id\n", '\n{"id": "':
        with pytest.raises(ValueError, match="line 2: a row is over"):
            read(start + "x" * 300_000, longest=100_000)


def test_a_json_line_comes_as_soon_as_it_is_written():
    reader, writer = os.pipe()
    with open(reader, "rb") as source, open(writer, "wb", 0) as sink:
        sink.write(b'{"id": 100}\n')
        rows = numbered(Rows(source))
        assert next(rows) == (1, {"id": 100})
        sink.write(b'{"id": 2}\n')
        assert next(rows) == (2, {"id": 2})


@pytest.mark.parametrize("separator", ",\t;")
def test_whatever_the_csv_module_writes_comes_back(separator):
    rng = random.Random(0)
    pieces = ["a", " ", '"', "\r", "\n", "\r\n", ",", ";", "# ", "\u2028", "é", "\n\ufeffb"]
    cells = iter(lambda: "".join(rng.choices(pieces, k=rng.randrange(4))), None)
    rows = [{"id": f"{next(cells)}{n}", "a, b": next(cells), "c": next(cells)} for n in range(500)]
    writer = csv.DictWriter(file := io.StringIO(), rows[0], delimiter=separator)
    writer.writeheader()
    writer.writerows(rows)
    assert [row for _, row in read(file.getvalue())] == rows


@pytest.mark.parametrize(
    ("content", "cells", "warning"),
    [
        ("id,a,b\n#1,x\n", ["#1|x|"], None),
        ("id,a,b\n# 1,x\n", ["# 1|x|"], "line 2 could be a comment"),
        ("a,b,id\n#note\n# x, y\n,,1\n", ["||1"], "line 2 is skipped as a comment"),
        ("id\n1\nid\n", ["1"], "line 3 repeats the header"),
        ("Order,id\nid,a,b\n1,2,3\n", ["1|2|3"], "line 1: this or line 2 could be the header"),
        ("id,a\nen,x\nid,y,z\nit,w\n", ["it|w|"], "all above the second is skipped"),
        ("# Order,id\nid,a,b\n1,2,3\n", ["1|2|3"], None),
        ("id,language\nid,Indonesian\n", ["id|Indonesian"], "line 2 could be the header"),
        ("1,x\nid,a\n2,y\n", ["2|y"], "line 1 is above the header"),
        ("id,a, b\n1,  x,y\n", ["1|  x|y"], "line 1 has spaces around a name"),
        ("id,a,\n1,x,\n2,y,z\n", ["1|x", "2|y|z"], "line 1 has a column with no name"),
        ("id\nid;a\n1;x\n", ["1|x"], "line 1: this or line 2 could be the header"),
        ("id\n1\na;id;b\n2\n", ["1", "a;id;b", "2"], None),
        (",id,a\nx,y,id\n", ["x|y|id"], "kept as 'column 1'"),
        (",id\n0,1\n", ["0|1"], "kept as 'column 1'"),
        ("id, a\n1, x\n", ["1|x"], "line 1 has a space after each separator"),
        ("People,\nid,a\n1,x\n", ["1|x"], "line 1 is above the header"),
        ("id,a\n1,x\n,\n", ["1|x"], "line 3 has only empty cells"),
        ("id,a\n1,x\n\n", ["1|x"], None),
        ("id,a\n\ufeff1,x\n", ["1|x"], "line 2 has a byte-order mark"),
        ("id|a\n1|x\n2|y\n(2 rows)\n", ["1|x", "2|y"], "line 4 is skipped as a footer"),
        ("id,a\n1,x\n(1 Zeile)\nTime: 0.3 ms\n", ["1|x"], "line 3 is skipped as a footer"),
        ("id\n1\n\n(1 row affected)\n", ["1"], "line 4 is skipped as a footer"),
        ("id\n1\n(7 dwarfs)\n", ["1", "(7 dwarfs)"], None),
        ("id,a\n1,x\nThe end\n", ["1|x", "The end|"], "line 3 has one cell"),
        ("id,name\n--,----\n1,x\n", ["1|x"], "line 2 underlines the header"),
        ("id|name\n---|---\n1|x\n", ["1|x"], "line 2 underlines the header"),
        ("id,name\n-,-\n1,x\n", ["-|-", "1|x"], None),
        ("id\ta\n1\t101\t\n", ["1|101"], "if the rows start with row names"),
        ('"id","a"\n"1","x",\n', ["1|x"], "if the rows start with row names"),
        ('{"id": "p", "parts": [{"id": 1}, {"id": 2}]}', None, "for the 2 in 'parts'"),
        ('{"id": "p", "data": [{"id": 1}]}\n{"id": "q"}', None, "could be an envelope"),
        ('{"id": "p", "parts": [{"id": 1}]}\n{"id": "q"}', None, None),
        ('id\ta\n1\t"x" y\n2\t"z"\n', ['1|"x" y', '2|"z"'], None),
        ('id\ta\n1\t"x\n2\t7"\n', ["1|x\n2\t7"], "line 2 opens a quote"),
        ('{"rows": [{"id": "1"}]}\n{"rows": [{"id": "2"}]}', ["1", "2"], None),
        ('{"next": 2, "rows": [{"id": "1"}]}', ["1"], "line 1 has a list of rows"),
    ],
)
def test_a_guess_that_could_lose_data_is_told(recwarn, content, cells, warning):
    rows = [row for _, row in read(content)]
    if cells is None:
        assert rows == list(map(json.loads, content.splitlines()))
    else:
        assert ["|".join(row.values()) for row in rows] == cells
    assert [warning in str(each.message) for each in recwarn] == [True] * bool(warning)


PIECES = [*'ab1 ,;|\t"#-{[\r\né', "\r\n", "# ", "//", "[1", "sep=", ";id;", ",id,", "(1 row)"]


def random_table(rng):
    """A header with "id" among its names, and rows, all of text that could mislead a guess."""

    def text():
        return "".join(rng.choices(PIECES, k=rng.randrange(4)))

    header = [f"{text()}{number}" for number in range(rng.randrange(4))]
    header.insert(rng.randrange(len(header) + 1), "id")
    return header, [[text() for _ in header] for _ in range(rng.choice([1, 2, 5, 40]))]


def is_a_documented_case(header, rows):
    """As docs/commands.md lists them."""
    cells = [cell for row in rows for cell in row]
    return (
        any(name != name.strip() for name in header)
        or any(not "".join(row).strip() for row in rows)
        or rows[0] == ["-" * len(name) for name in header]
        or (len(header) == 1 and any("id" in cell or "(1 row)" in cell for cell in cells))
    )


@pytest.mark.parametrize("quoting", [csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
def test_valid_csv_reads_as_the_csv_module_reads_it_or_gets_a_warning(quoting):
    rng, exact = random.Random(quoting), 0
    for _ in range(500):
        header, rows = random_table(rng)
        csv.writer(file := io.StringIO(), quoting=quoting).writerows([header, *rows])
        expected = list(csv.DictReader(io.StringIO(file.getvalue(), newline="")))
        with warnings.catch_warnings(record=True, action="always") as caught:
            found = [row for _, row in read(file.getvalue())]
        if is_a_documented_case(header, rows):
            assert found == expected or caught, file.getvalue()
        else:
            assert (found, caught) == (expected, []), file.getvalue()
            exact += 1
    assert exact > 200


@pytest.mark.parametrize("title", ["", "Prices\n\n", '"Draft\n'])
@pytest.mark.parametrize("separator", ",;\t")
def test_a_wrapped_heading_is_one_name(title, separator):
    content = title + '"Unit\nprice",id,"Stock\n(kg)"\r\n2,1,7\r\n'.replace(",", separator)
    ((_, row),) = read(content)
    assert row == {"Unit\nprice": "2", "id": "1", "Stock\n(kg)": "7"}


def test_a_later_object_that_lacks_the_key_is_no_wrapper():
    assert read('{"id": 1}\n{"parts": [{"id": 2}]}')[1] == (2, {"parts": [{"id": 2}]})


def test_a_required_name_matches_in_any_case_and_keeps_its_spelling():
    assert read("ID\n1", ["Id"]) == [(2, {"ID": "1"})]


def test_other_encodings_are_named_or_let_through():
    assert read(CLEAN.encode("cp1252"), encoding="cp1252")[0] == (2, ROWS[0])
    assert (
        read(CLEAN.encode("cp1252"), columns={"id": "id", "name": "name"})[0][1]["name"]
        == "Zo\udceb"
    )


def test_without_the_required_names_the_widest_line_is_the_likely_header():
    with pytest.raises(NoHeaderError) as raised:
        read("People\n" + CLEAN, ["key"])
    assert raised.value.names == ["id", "name"]
    assert [row for _, row in read("People\n" + CLEAN, [])] == ROWS


def test_the_reader_loads_only_the_standard_library():
    program = "import sys; old = set(sys.modules); import workloads.text.rows; "
    program += "print(*{name.split('.')[0] for name in set(sys.modules) - old})"
    loaded = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert set(loaded) - sys.stdlib_module_names == {"workloads"}
