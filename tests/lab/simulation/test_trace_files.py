import gzip

import pytest

from lsmkv.lab.simulation import trace_files
from lsmkv.lab.simulation.synthetic_traces import synthetic

CLEAN = "length,reads\n1200,0\n30,2.5\n"


@pytest.fixture
def read(tmp_path):
    def read(content):
        path = tmp_path / "trace"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return trace_files.read_trace(path)

    return read


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace(",", "\t").encode("utf-16"),
        CLEAN.encode("utf-16-le"),
        f"# {CLEAN}",
        f"# length, reads\n{CLEAN}",
        gzip.compress(CLEAN.replace("reads", "read_weight").encode(), mtime=0),
        "step,length,reads\n1,1200,0\n# 2,7,7\n3,30,2.5\n",
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", " "),
        'Flush length by hour\r\n\r\n" Length ", READS\r\n"1200", 0\r\n,\r\n30,2.5,\r\n',
        "sep=;\nlength;reads\n1.200,00;0\n30;2,5\n",
        'length,reads\n"1,200.0",0\n3E+01,2.5\n',
        "length,reads\n1\u00a0200,0\n# a note\nlength,reads\n30,2.5",
        'note,reads,length\ncafé,0,1200\n"two\nlines",2.5,30\n'.encode("cp1252"),
        '{"length": 1200}\n\n{"Length": 30, "reads": 2.500, "kind": ["flush"]}\n',
        '[\n {"length": 1200, "reads": 0},\n {"length": "30", "reads": 2.5}\n]\n',
    ],
)
@pytest.mark.filterwarnings("ignore")
def test_a_trace_reads_the_same_however_it_was_saved(read, content):
    assert read(content) == ([1200, 30], [0, 2.5])


@pytest.mark.parametrize("content", ["5\n1.125\n", "length\n5\n1.125", "[5, 1.125]"])
@pytest.mark.filterwarnings("ignore")
def test_reads_are_optional(read, content):
    assert read(content) == ([5, 1.125], [0, 0])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("Title\n\nlength,reads\n1,1\n-5,1\n", "line 5: length '-5' is negative"),
        ("length,reads\n1,1\n,1\n", "line 3: length is missing"),
        ("length,reads\n1\n", "line 2: reads is missing"),
        ("length,reads\n1,many\n", "line 2: reads 'many' is not a number"),
        ("length\n#N/A\n", "line 2: length '#N/A' is not a number"),
        ("length\nnan\n", "line 2: length 'nan' is not a number"),
        ("length\n1e999\n", "line 2: length '1e999' is over"),
        ('length\n"1,234"\n', "line 2: length '1,234' is ambiguous"),
        ("length;reads\n1,234;0,5\n7;0.5\n", "line 2: length '1,234' is ambiguous"),
        ("length;reads\n1.234;0\n", "line 2: length '1.234' is ambiguous"),
        ("length\treads\n64.000\t2\n700\t3\n", "line 2: length '64.000' is ambiguous"),
        ("64.000\n700\n", "length '64.000' is ambiguous"),
        ("length\n1,234\n", "line 2: 2 values under 1 column"),
        ("step,length\n1,5\nTotal,5\n", "line 3: a row of totals"),
        ('length,note\n1,"open\n2,x\n', "line 2: a quote is unclosed"),
        ("length,Length\n1,2\n", "line 1: more than one field is named 'length'"),
        ("size,reads\n1,2\n", "found 'size,reads'.*length,reads"),
        ("1,2\n", "found '1,2'"),
        ("1\nx\n", "line 2: length 'x' is not a number"),
        ('{"length": 1}\n{"reads": 1}\n', "line 2: length is missing"),
        ('{"length": 1}\n\n{"length": -1.5}\n', "line 3: length '-1.5' is negative"),
        ('{"length": true}', "line 1: length 'True' is not a number"),
        ('{"length": 1}\n{"length": \n', "line 2: it is not JSON"),
        ("[1, 2]\n[3, 4]\n", "line 2: expected a JSON object"),
        ("", "no steps"),
        ("length,reads\n", "no steps"),
        (b"PK\x03\x04", "save it as CSV"),
    ],
)
def test_a_fault_is_reported_with_its_line(read, content, message):
    with pytest.raises(ValueError, match=f"trace: .*{message}"):
        read(content)


@pytest.mark.parametrize("content", ["length\n5\n\n6\n", 'length\n5\n""\n6\n', "\n5\n\n6\n\n"])
def test_a_gap_in_a_single_column_gets_a_warning(read, content):
    with pytest.warns(UserWarning, match="line 3 is blank"):
        assert read(content).lengths == [5, 6]


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        ("length,reads\n1.250,0\n3,0\n", None),
        ("length\treads\n1.250\t0.5\n3\t0\n", None),
        ("length\treads\n1.250\t0\n3.000\t0\n", "'1.250' is ambiguous"),
        ("length,gets\n1.25,5\n3,5\n", "not used: 'gets'"),
    ],
)
def test_a_doubtful_point_or_an_unused_column_gets_a_warning(read, recwarn, content, warning):
    assert read(content).lengths == [1.25, 3]
    assert [warning in str(each.message) for each in recwarn] == [True] * bool(warning)


@pytest.mark.parametrize(
    ("content", "lengths", "reads"),
    [
        ('length,reads\n"1,200",10\n"1,250,000","2,500"\n', [1200, 1_250_000], [10, 2500]),
        ("length;reads\n1.200;2,5\n1,125;0\n", [1200, 1.125], [2.5, 0]),
        ("length\n1.200\n7\n1.250.000\n", [1200, 7, 1_250_000], [0] * 3),
    ],
)
def test_another_number_settles_an_ambiguous_one(read, recwarn, content, lengths, reads):
    assert read(content) == (lengths, reads)
    assert not recwarn


def test_too_many_steps_are_refused(read, monkeypatch):
    monkeypatch.setattr(trace_files, "MOST_STEPS", 2)
    with pytest.raises(ValueError, match="more than 2 steps"):
        read("1\n2\n3\n")


def test_a_shape_is_seeded_and_its_ratios_take_turns():
    assert synthetic("lognormal", 50, 1) == synthetic("lognormal", 50, 1)
    assert synthetic("lognormal", 50, 1) != synthetic("lognormal", 50, 2)
    reads = synthetic("uniform", 250, ratios=(0.1, 100)).reads
    assert sum(reads[:125]) / 125 == pytest.approx(10_000, rel=0.25)
    assert sum(reads[125:]) / 125 == pytest.approx(10, rel=0.25)
