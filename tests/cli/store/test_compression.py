import json

from tests.cli.running import run
from tests.safety.harness.stores import people, read_all


def stats(path):
    return json.loads(run("stats", path, "--json").out)


def test_the_commands_set_keep_and_convert_it(path):
    content, copy = people(400), path.with_name("copy")
    dump = "".join(
        json.dumps({"key": k.decode(), "value": v.decode()}) + "\n" for k, v in content.items()
    )
    assert run("load", path, "-", "--compression", "zstd", stdin=dump.encode()).code == 0
    assert run("put", path, "a", "b").code == run("delete", path, "a").code == 0
    assert b"compressed with zstd" in run("stats", path).out
    assert (
        run("backup", path, copy).code == run("check", copy).code == run("advise", path).code == 0
    )
    assert run("compact", path, "--compression", "none").code == 0
    assert (stats(copy)["compression"], stats(path)["compression"]) == ("zstd", "none")
    assert stats(copy)["live_bytes"] < stats(path)["live_bytes"] / 2
    assert read_all(path) == read_all(copy) == content


SMALL = ["-p", "recordcount=300", "-p", "operationcount=300", "-p", "dataintegrity=true", "--json"]


def test_ycsb_compresses(path):
    assert run("ycsb", "a", *SMALL, "--db", path, "--compression", "zstd").code == 0
    assert stats(path)["compression"] == "zstd"
    assert stats(path)["live_bytes"] < 0.8 * sum(map(len, read_all(path).values()))


def test_compare_predicts_compressed_stores_exactly(path):
    options = ["--policy", "brb:k=3", "--memtable-bytes", 50_000, "--compression", "zstd"]
    result = run("compare", "a", *SMALL, *options)
    report = json.loads(result.out)
    assert report["ok"], result.err
    assert report["flushed_bytes"] < 0.8 * 1000 * 400
    assert "drop --compression" in run("compare", "a", *options, "--cold").err
