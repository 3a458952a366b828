import codecs

import pytest

from tests.workloads.stores import DictStore
from workloads import Workload, run, workload

TEXT = "# Lesezugriffe überwiegen\nrecordcount=50\noperationcount=7\nreadproportion=0.25\n"
MEANT = Workload(recordcount=50, operationcount=7, readproportion=0.25)


@pytest.fixture
def read(tmp_path):
    def read(data, **overrides):
        path = tmp_path / "workload"
        path.write_bytes(data if isinstance(data, bytes) else data.encode())
        return workload(path, **overrides)

    return read


@pytest.mark.parametrize(
    ("name", "mix", "distribution"),
    [
        ("a", (0.5, 0.5, 0, 0, 0, 0), "zipfian"),
        ("b", (0.95, 0.05, 0, 0, 0, 0), "zipfian"),
        ("C", (1, 0, 0, 0, 0, 0), "zipfian"),
        ("d", (0.95, 0, 0.05, 0, 0, 0), "latest"),
        ("e", (0, 0, 0.05, 0.95, 0, 0), "zipfian"),
        ("f", (0.5, 0, 0, 0, 0.5, 0), "zipfian"),
    ],
)
def test_built_in_workloads(name, mix, distribution):
    w = workload(name)
    assert (w.mixes, w.requestdistribution) == ([mix], distribution)
    assert (w.recordcount, w.operationcount) == (1000, 1000)
    assert w.maxscanlength == (100 if name == "e" else 1000)


def test_defaults_are_those_of_ycsb(read):
    w = read("recordcount=1")
    assert (w.fieldcount, w.fieldlength, w.mixes) == (10, 100, [(0.95, 0.05, 0, 0, 0, 0)])
    assert (w.requestdistribution, w.insertorder) == ("uniform", "hashed")
    assert (w.readallfields, w.writeallfields, w.dataintegrity) == (True, False, False)


@pytest.mark.parametrize(
    "data",
    [
        *(TEXT.encode(e) for e in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        codecs.BOM_UTF16_BE + TEXT.encode("utf-16-be"),
        TEXT.encode("cp1252"),
        TEXT.partition("\n")[2].encode("utf-8-sig"),
        TEXT.replace("\n", "\r\n"),
        TEXT.replace("\n", "\r"),
        TEXT.replace("\n", " \t\n\n"),
        TEXT.upper(),
        TEXT + "\x1a",
        "! note\n recordcount : 5\\\n   0\noperationcount 7\nreadproportion=1\n"
        "read\\u0070roportion = .25",
    ],
)
def test_a_file_reads_the_same_however_it_was_saved(read, data):
    assert read(data) == MEANT


def test_overrides_win_as_text_or_as_values(read):
    w = read(TEXT, RecordCount="9", dataintegrity=True, readphases=[0, 0.5], exponential_frac=0.5)
    assert (w.recordcount, w.dataintegrity) == (9, True)
    assert (w.readphases, w.exponential_frac) == ((0, 0.5), 0.5)


def test_properties_for_other_clients_get_one_warning(read):
    others = "table=t\nmeasurementtype=raw\nhistogram.buckets=9\nrocksdb.dir=x\n"
    with pytest.warns(UserWarning, match="table, measurementtype, histogram.buckets, rocksdb.dir"):
        assert read(TEXT + others + "workload=com.yahoo.ycsb.workloads.CoreWorkload") == MEANT


@pytest.mark.parametrize(
    "name",
    [
        *("core_workload_insertion_keep_going_on_error", "hosts", "kudu_sync_ops", "durability"),
        *("keylength", "warmupops", "field_len_dist", "zipfian_const", "maxfieldlength"),
        *("upsertproportion", "readcount", "fieldlength2", "target_db", "threads", "_"),
    ],
)
def test_a_real_property_is_not_taken_for_a_misspelling(read, name):
    with pytest.warns(UserWarning, match=f"do not apply here: {name}"):
        assert read(f"{TEXT}{name}=true") == MEANT


def test_a_plural_in_place_of_a_count_gets_a_hint_and_no_other_name_does(read):
    with pytest.warns(UserWarning, match=r": operations \(did you mean operationcount\?\), hosts$"):
        assert read(TEXT + "operations=5\nhosts=a") == MEANT


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("operationscount=5", "'operationscount'; did you mean operationcount"),
        ("thread_count=5", "did you mean threadcount"),
        ("fieldlenght=5", "did you mean fieldlength"),
        ("requestdistrubution=latest", "did you mean requestdistribution"),
        ("ecordcount=5", "did you mean recordcount"),
        ("exponential.percentil=5", "did you mean exponential.percentile"),
        ("workload=site.ycsb.workloads.TimeSeriesWorkload", "workload must be .*CoreWorkload"),
        ("recordcount=1,000", "recordcount must be a whole number.*'1,000'"),
        ("recordcount=-1", "recordcount must be from 0"),
        ("recordcount=0", "recordcount must be set"),
        ("readproportion=0,5", "readproportion must be a number"),
        ("readproportion=nan", "readproportion must be from"),
        ("target=inf", "target must be from"),
        ("readproportion=0\nupdateproportion=0", "readproportion, .* are all zero"),
        ("readallfields=maybe", "readallfields must be true or false"),
        ("requestdistribution=normal", "requestdistribution must be one of uniform, zipfian"),
        ("insertstart=40\ninsertcount=11", "must not exceed recordcount"),
        ("minscanlength=2000", "minscanlength must not exceed"),
        ("fieldlength=100000000", "fieldcount × fieldlength"),
        ("dataintegrity=true\nfieldlengthdistribution=uniform", "dataintegrity needs"),
        ("readphases=0.5,2", "readphases must be shares"),
        ("readphases=0.5\nupdateproportion=0", "readphases needs another operation"),
        ("fieldlengthhistogram=C:\\users", "write a backslash as"),
        ("\0\0\0", "not a text file"),
        pytest.param("#" * (1 << 20), "too large", id="huge"),
    ],
)
def test_mistakes_name_their_cause(read, lines, message):
    with pytest.raises(ValueError, match=message):
        read(TEXT + lines)


@pytest.mark.parametrize("name", ["core", '"core"', "CoreWorkload", "org.fork.CoreWorkload"])
def test_each_ports_name_for_the_core_workload(read, name):
    assert read(f'{TEXT}workload = {name}\nrequestdistribution = "uniform"') == MEANT


def test_a_constant_scan_length_is_the_maximum(read):
    scans = "scanproportion=1\nreadproportion=0\nupdateproportion=0\nminscanlength=9\n"
    w, store = read(TEXT + scans, scanlengthdistribution="constant", maxscanlength=5), DictStore()
    run(store, w)
    assert [(call, limit) for call, _, limit in store.calls] == [("scan", 5)] * 7


def test_a_missing_file_lists_the_built_in_workloads():
    with pytest.raises(FileNotFoundError, match="a, b, c, d, e, f, shifting"):
        workload("g")
