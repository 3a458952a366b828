import msgpack
import numpy as np
import pytest

from workloads import workload
from workloads._ycsb.records import records_of


def records(**properties):
    return records_of(workload("a", **properties), np.random.default_rng(0))


def field_lengths(made):
    return [len(v) for record in made.whole([b"k"] * 300) for v in msgpack.unpackb(record).values()]


@pytest.mark.parametrize(
    "properties",
    [
        {},
        {"fieldcount": 1, "fieldlength": 0},
        {"fieldcount": 17, "fieldlength": 256},
        {"fieldcount": 2, "fieldlength": 70_000},
        {"fieldnameprefix": "größe" * 8},
        {"fieldlengthdistribution": "uniform"},
        {"dataintegrity": True, "fieldlength": 7, "fieldcount": 3},
    ],
)
def test_a_patch_equals_unpacking_changing_and_packing(properties):
    made, w = records(**properties), workload("a", **properties)
    for n in range(w.fieldcount):
        [record], [value] = made.whole([b"k"]), made.fields([b"other"], np.array([n]))
        fields = msgpack.unpackb(record)
        assert list(fields) == [f"{w.fieldnameprefix}{i}" for i in range(w.fieldcount)]
        expected = fields | {f"{w.fieldnameprefix}{n}": value}
        assert made.patch(record, n, value) == msgpack.packb(expected)


def test_a_record_of_another_shape_keeps_its_other_fields():
    patched = records().patch(msgpack.packb({"field0": b"a", "x": b"b"}), 0, b"new")
    assert msgpack.unpackb(patched) == {"field0": b"new", "x": b"b"}


def test_values_are_printable_and_never_repeat():
    values = [v for r in records().whole([b"k"] * 100) for v in msgpack.unpackb(r).values()]
    assert len(set(values)) == 1000
    assert all(len(value) == 100 and value.decode().isprintable() for value in values)


def test_uniform_field_lengths():
    made = records(fieldlengthdistribution="uniform", minfieldlength=4, fieldlength=9)
    assert set(field_lengths(made)) == set(range(4, 10))


@pytest.mark.parametrize("encoding", ["ascii", "utf-16"])
def test_field_lengths_from_a_histogram(tmp_path, encoding):
    path = tmp_path / "lengths"
    path.write_text("BlockSize\t8\r\n0\t30\r\n1\t0\r\n\r\n2\t10\r\n", encoding)
    found = field_lengths(records(fieldlengthdistribution="histogram", fieldlengthhistogram=path))
    assert set(found) == {8, 24}
    assert found.count(8) / len(found) == pytest.approx(0.75, abs=0.03)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (None, "No such file"),
        ("0\t1", "first line"),
        ("BlockSize\t8\n0\tx", "two whole numbers"),
        ("BlockSize\t8", "no bucket"),
        ("BlockSize\t999999999\n0\t1", "could exceed"),
    ],
)
def test_a_bad_histogram_is_named(tmp_path, text, message):
    path = tmp_path / "lengths"
    if text:
        path.write_text(text)
    with pytest.raises(ValueError, match=f"fieldlengthhistogram .*{message}"):
        records(fieldlengthdistribution="histogram", fieldlengthhistogram=path)
