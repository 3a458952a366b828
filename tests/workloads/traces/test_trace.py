import gzip
import os
import tracemalloc

import pytest

import workloads
from tests.workloads.stores import DictStore
from workloads._traces import spool as spooling
from workloads._traces import trace as tracing
from workloads.sources import read_source

pytestmark = pytest.mark.filterwarnings("ignore:there is no header")

CLEAN = "op,key,size\nput,a,1200\nget,a,\nget,b,7\nscan,a,5\ndelete,a,\nput,007,0\n"
CALLS = [
    ("put", b"a", 1200),
    ("get", b"a", None),
    ("get", b"b", None),
    ("scan", b"a", 5),
    ("delete", b"a", None),
    ("put", b"007", 0),
]


@pytest.fixture
def read(tmp_path):
    def read(content, name="trace", **properties):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return read_source(str(tmp_path / name), properties)

    return read


def calls(trace, phase=workloads.run):
    """With each value replaced by its length."""
    store = DictStore()
    assert phase(store, trace).failures == 0
    return [(name, key, len(last) if name == "put" else last) for name, key, last in store.calls]


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.partition("\n")[2],
        gzip.compress(CLEAN.encode(), mtime=0),
        CLEAN.replace(",", " "),
        CLEAN.replace("1200", '"1,200"'),
        CLEAN.replace("1200", "1.2E+03").replace("put", " SET ").replace(",a,", ", a ,"),
        "Report: Monday\n" + CLEAN.replace("op,key,size", "Operation,Key,Value size (bytes)"),
        ("sep=;\n" + CLEAN.replace(",", ";").replace("1200", "1.200,00")).encode("utf-16"),
        '{"op": "put", "key": "a", "value_size": 1200}\n{"op": "get", "key": "a", "size": null}\n'
        '{"op": "read", "key": "b"}\n{"op": "scan", "key": "a", "size": 5.0}\n'
        '{"op": "del", "key": "a", "ttl": []}\n{"op": "put", "key": "007", "size": "0"}',
    ],
)
def test_a_trace_replays_the_same_however_it_was_saved(read, content):
    trace = read(content)
    assert calls(trace) == CALLS
    assert (trace.operationcount, trace.written_bytes) == (6, 1201 + 1 + 3)
    assert calls(trace, workloads.load) == []


def test_cachelibs_columns_repeat_an_operation_and_pad_its_key(read):
    trace = read(
        "op_time,key,key_size,op,op_count,size,cache_hits,ttl\n"
        "5,12,4,GET_LEASE,2,9,2,0\n5,120,4,SET_LEASE,3,8,0,60\n6,12345,4,DELETE,1,0,0,0\n"
    )
    expected = [("get", b"12__", None)] * 2 + [("put", b"120_", 8)] * 3
    assert calls(trace) == [*expected, ("delete", b"12345", None)]


def test_a_cache_trace_with_no_header_has_its_columns_named(read):
    rows = "3,q:a,5,70,2,gets,0\n3,q:b,3,12,9,append,60\n4,n:c,3,2,9,decr,0\n"
    trace = read(rows, columns="time,key,key size,value size,client,operation,ttl")
    assert calls(trace) == [("get", b"q:a__", None), ("put", b"q:b", 12), ("put", b"n:c", 2)]


@pytest.mark.filterwarnings("ignore:the first row is taken for a header")
@pytest.mark.parametrize("columns", ["key=LBN", ",op,size,key"])
def test_a_block_trace_has_its_opcodes_explained(read, columns):
    rows = "key,op,size,lbn\n1,2A,512,80\n2,35,0,0\n3,28,512,80\n"
    trace = read(rows, columns=columns, ops="2a=put, 28=get,35=skip")
    assert calls(trace) == [("put", b"80", 512), ("get", b"80", None)]


@pytest.mark.parametrize(
    ("content", "columns"),
    [
        ('SET visits 5000000\nGET visits\nSET name "Zoë B"\nSCAN a 3\n', "op,key,value"),
        ("op,key,value\nset,visits,5000000\nget,visits,\nset,name,Zoë B\nscan,a,3\n", ""),
        ("op,key,Value (bytes)\nset,visits,7\nget,visits,\nset,name,6\nscan,a,3\n", ""),
        ("op,key,value,size\nset,visits,x,7\nget,visits\nset,name,x,6\nscan,a,,3\n", ""),
        ("op,key,value\nset,visits,7\nget,visits,\nset,name,6\nscan,a,3\n", "size=value"),
        (
            '{"op": "set", "key": "visits", "value": {"n": 1}}\n{"op": "get", "key": "visits"}\n'
            '{"op": "set", "key": "name", "value": "Zoë B"}\n{"op": "scan", "key": "a", "size": 3}',
            "",
        ),
    ],
)
def test_a_value_stands_for_its_size(read, recwarn, content, columns):
    puts = [("put", b"visits", 7), ("get", b"visits", None), ("put", b"name", 6)]
    assert calls(read(content, columns=columns)) == [*puts, ("scan", b"a", 3)]
    assert not recwarn


def test_columns_that_nothing_names_are_told(read):
    with pytest.warns(UserWarning, match="taken as op, key and size.*--columns op,key,value"):
        assert calls(read("SET visits 500\n")) == [("put", b"visits", 500)]


BANNER = "***** properties *****\n" + '"a"="b"\n' * 60 + "**********\n"


@pytest.mark.parametrize("start", ["", "Loading:\nStarting:\nReady:\n", BANNER], ids=len)
def test_what_ycsbs_basic_binding_prints_is_a_trace(read, start):
    printed = (
        'INSERT usertable user1 [ f1=a ]" f0=,b  ]\r\nREAD usertable user1 [ <all fields>]\n'
        "UPDATE usertable user1 [ f0=abc ]\nSCAN usertable user0 12 [ f0 ]\n"
        "DELETE usertable user1\nREAD other user1 < all fields >\n[READ], Operations, 2\n"
    )
    assert calls(read(start + printed)) == [
        ("put", b"user1", len('f1=a ]" f0=,b ')),
        ("get", b"user1", None),
        ("put", b"user1", len("f0=abc")),
        ("scan", b"user0", 12),
        ("delete", b"user1", None),
        ("get", b"other/user1", None),
    ]
    with pytest.raises(ValueError, match="it is cut short"):
        read(start + printed + "INSERT usertable user2 [ f0=a")


@pytest.mark.parametrize(
    ("header", "columns"), [("", "key,op,key,size"), ("vol,op,lbn,size\n", "key=vol,key=lbn")]
)
def test_several_columns_make_up_a_key(read, header, columns):
    rows = f"{header}1,write,23,5\n12,read,3,5\n"
    assert calls(read(rows, columns=columns)) == [("put", b"1/23", 5), ("get", b"12/3", None)]
    with pytest.raises(ValueError, match=r"it has no key \("):
        read(rows + "1,read,,5\n", columns=columns)


@pytest.mark.parametrize(
    ("cells", "sizes"),
    [
        (["1,200", "7", "1,250,000", "2,000"], [1200, 7, 1_250_000, 2000]),
        (["1.200", "3,0"], [1200, 3]),
        (["5.0", "12.000"], [5, 12]),
    ],
)
def test_another_size_settles_an_ambiguous_one(read, cells, sizes):
    trace = read("op\tkey\tsize\n" + "".join(f"put\ta\t{cell}\n" for cell in cells))
    assert [size for _, _, size in calls(trace)] == sizes


def test_preload_inserts_the_keys_that_were_there_before(read):
    rows = "get,old,5\nget,old,6\nput,new,1\nget,new,1\nget,absent,0\nget,absent,3\nscan,s,2\n"
    trace = read(rows, preload="true")
    assert calls(trace, workloads.load) == [("put", b"old", 5)]
    assert (len(trace.loaded), trace.written_bytes) == (1, 8 + 4)


def test_operationcount_takes_the_first_operations_and_reads_no_further(read):
    trace = read("op,key,op_count\nget,a,2\nget,b,5\nnonsense", operationcount=3)
    assert [key for _, key, _ in calls(trace)] == [b"a", b"a", b"b"]


def test_a_paced_read_does_not_wait_for_a_later_insert(read):
    assert len(calls(read("get,a\ninsert,a,1\n", target=10_000))) == 2


def test_values_differ_and_follow_from_the_seed(tmp_path):
    (tmp_path / "t.csv").write_text("put,a,30\n" * 2)
    trace, stores = workloads.trace(tmp_path / "t.csv"), [DictStore() for _ in range(3)]
    for store, seed in zip(stores, (1, 1, 2), strict=True):
        workloads.run(store, trace, seed=seed)
    assert stores[0].calls == stores[1].calls != stores[2].calls
    assert stores[0].calls[0] != stores[0].calls[1]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("fetch,a,1", "the operation 'fetch' is unknown"),
        (",a,1", "it has no operation"),
        ("get, ,1", "it has no key"),
        ("put,a", "a write needs a size"),
        ("scan,a,0", "a scan needs a size"),
        ("put,a,-1", "size must be a whole number"),
        ("put,a,1.5", "size must be a whole number"),
        ("put,a,nan", "size 'nan' is not a number"),
        ("put,a,1e12", "size must be a whole number up to 67,108,864"),
        ("put,a,1.000", "size '1.000' is ambiguous"),
        ("put,a,1,0", "op_count must be at least 1"),
        pytest.param(f"get,{'k' * 70_000}", "the key is over", id="long key"),
    ],
)
def test_a_bad_row_is_named_by_its_line(read, row, message):
    with pytest.raises(ValueError, match=f"trace: line 4: {message}"):
        read(f"op,key,size,op_count\nget,a\n\n{row}\n")


@pytest.mark.parametrize(
    ("content", "properties", "message"),
    [
        ("op,key\n", {}, "it has no operations"),
        ("fetch,a,1\nput,a,1\n", {}, "line 1: the operation 'fetch'"),
        ("", {}, "it is empty"),
        ("", {"columns": "key,op"}, "it has no rows with the columns key,op"),
        ("verb,key\n", {}, "names the columns op, key; found verb, key"),
        ('{"op": "get", "key": [1]}', {}, "line 1: the key must be a string"),
        (CLEAN, {"recordcount": 5}, "a trace takes only operationcount"),
        (CLEAN, {"preload": "1"}, "preload must be true or false"),
        (CLEAN, {"columns": "a,key"}, "must include op and key"),
        (CLEAN, {"columns": "size=bytes"}, "names the columns op, key, size; found"),
        (CLEAN, {"columns": "lbn=key"}, "a column is op, key"),
        (CLEAN, {"ops": "2a"}, "ops takes pairs"),
        (CLEAN, {"ops": "2a=store"}, "2a must mean one of get"),
        ("5,2a,a\n", {"columns": "time,op,key"}, "line 1: the operation '2a' is unknown.*--ops"),
        (CLEAN, {"threadcount": 0}, "threadcount must be from 1"),
    ],
)
def test_other_mistakes(read, content, properties, message):
    with pytest.raises(ValueError, match=message):
        read(content, "trace.csv", **properties)


@pytest.mark.parametrize("content", ["# op, key, size\nrecordcount=7\n", "recordcount 7"])
def test_a_property_file_is_not_taken_for_a_trace(read, content):
    assert read(content).recordcount == 7


@pytest.mark.parametrize("content", [CLEAN, "recordcount=1\noperationcount=6"])
def test_either_may_come_through_a_pipe(content):
    reader, writer = os.pipe()
    with open(reader):
        with open(writer, "w") as pipe:
            pipe.write(content)
        assert read_source(f"/dev/fd/{reader}", {}).operationcount == 6


def test_memory_does_not_grow_with_the_trace(tmp_path, monkeypatch):
    monkeypatch.setattr(spooling, "_CHUNK_ITEMS", 50)
    monkeypatch.setattr(tracing, "BATCH_OPERATIONS", 50)

    class Forgetful(DictStore):
        def put(self, key, value):
            pass

    def peak(rows):
        (tmp_path / "t.csv").write_text("".join(f"put,{n:03000},1\n" for n in range(rows)))
        tracemalloc.start()
        workloads.run(Forgetful(), workloads.trace(tmp_path / "t.csv"))
        _, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return peak

    assert peak(2000) < 1.2 * peak(500)
