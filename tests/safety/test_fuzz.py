"""Damage that carries a valid checksum. Any answer will do, but only the store's own errors.

LSMKV_FUZZ_EXAMPLES sets the number of examples for each reader; asan.sh raises it.
"""

import os
import struct
import tracemalloc
import warnings
from contextlib import contextmanager, nullcontext, suppress

import msgpack
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from xxhash import xxh64_intdigest

import compaction
import lsmkv
from lsmkv._engine.disk import system
from lsmkv._engine.disk.files import Directory
from lsmkv._maintenance.check import check_store
from lsmkv._maintenance.repair import repair_store
from tests.safety.harness.disk import without_syncs
from tests.safety.harness.stores import image_of, lay_out, names_of, people, scratch_folder

KEYS = [b"", *(b"shared/prefix/%d" % number**5 for number in range(12))]

fuzz = settings(max_examples=int(os.environ.get("LSMKV_FUZZ_EXAMPLES", 60)))

EDGES = [0, 1, 13, 14, 4095, 2**31 - 1, 2**31, 2**32 - 1, 2**62, 2**63 - 1, 2**63, 2**64 - 1]
HUGE_POLICIES = [f"{name}:k={10**18}" for name in compaction.policy_names()]
numbers = st.sampled_from(EDGES) | st.integers(0, 20_000)
patches = st.one_of(
    numbers.map(lambda number: struct.pack("<Q", number)),
    numbers.map(lambda number: struct.pack("<I", number % 2**32)),
    st.binary(min_size=1, max_size=6),
)
# Which frame or entry, where in it, and what to write there. Sizes and counts come early.
edits = st.lists(
    st.tuples(st.integers(0, 99), st.integers(0, 24) | st.integers(0, 5000), patches),
    min_size=1,
    max_size=3,
)
words = st.sampled_from(["", "step", "reads", "\0", "brb:k=0", "auto:k=1e999", *HUGE_POLICIES])
plain_data = st.recursive(
    st.one_of(st.none(), st.booleans(), numbers, st.just(-1), st.floats(), words, st.binary()),
    lambda parts: st.lists(parts, max_size=5) | st.dictionaries(words, parts),
    max_leaves=8,
)


@pytest.fixture(scope="module")
def store():
    """A path, and a store with a table of several blocks, a second table and a log."""
    with scratch_folder() as folder, without_syncs():
        with lsmkv.open(folder / "db", "brb:k=3", sync=True, background=False) as db:
            db.update({key: bytes(range(250)) * 4 for key in KEYS})
            db.flush()
            db.delete(KEYS[3])
            db.get(KEYS[4])
            db.flush()
            db.put(KEYS[1], b"logged")
            db.delete_range(KEYS[2], KEYS[5])
            image = image_of(folder / "db")
        yield folder / "db", image


@pytest.fixture(scope="module")
def compressed_store():
    with scratch_folder() as folder, without_syncs():
        with lsmkv.open(folder / "db", compression="zstd") as db:
            db.update(people(60) | dict(zip(KEYS, people(len(KEYS)).values(), strict=True)))
        yield folder / "db", image_of(folder / "db")


@contextmanager
def bounded_memory():
    """Sees Python's allocations. asan.sh limits those of the compiled code."""
    tracemalloc.start()
    try:
        yield
        assert tracemalloc.get_traced_memory()[1] < 32 << 20
    finally:
        tracemalloc.stop()


def use_in_every_way(path, image, read_mode):
    refusals = suppress(lsmkv.CorruptionError, lsmkv.PolicyError)
    copy = lay_out(path.with_name("copy"), {})
    lay_out(path, image)
    with warnings.catch_warnings(action="ignore"):
        with Directory(str(path), system.FileSystem()) as directory:
            findings = check_store(directory)
            repair_store(directory, str(copy))
        with (
            refusals,
            bounded_memory(),
            lsmkv.open(path, read_only=True, read_mode=read_mode) as db,
        ):
            db.stats()
            db.ledger()
            db._engine.ledger.sketches()
            for key in [*KEYS, b"shared", b"\xff"]:
                with refusals if findings.damage else nullcontext():
                    db.get(key)
                for bounds in ({"start": key}, {"stop": key, "reverse": True}):
                    with refusals:
                        list(db.scan(**bounds, limit=6))
        with refusals, lsmkv.open(path, read_mode=read_mode, background=False) as db:
            db.compact()
            list(db.scan())


def spans_of(content, start, header_bytes, size_at):
    """The frames or entries of a sound file. A log's mark has no payload."""
    spans = []
    while any(content[start : start + header_bytes]):
        (size,) = struct.unpack_from("<I", content, start + size_at)
        spans.append((start, start + header_bytes + (size if size < len(content) else 0)))
        start = spans[-1][1]
    return spans


def edited(content, spans, skip, changes, seal):
    """Overwrite some bytes after the first `skip` of some spans, and seal each of them again."""
    content = bytearray(content)
    for which, where, patch in changes:
        start, stop = spans[which % len(spans)]
        at = start + skip + where % (stop - start - skip)
        content[at : min(at + len(patch), stop)] = patch[: stop - at]
        seal(content, start, stop)
    return bytes(content)


def seal_frame(content, start, stop):
    struct.pack_into("<Q", content, start, xxh64_intdigest(content[start + 8 : stop], start))


@pytest.mark.parametrize("read_mode", ["mmap", "pread"])
@fuzz
@given(changes=edits)
def test_table_reader(store, read_mode, changes):
    path, image = store
    name = names_of(image, "table")[0]
    spans = spans_of(image[name], 16, 14, 8)
    content = edited(image[name], spans, 8, changes, seal_frame)
    use_in_every_way(path, {**image, name: content}, read_mode)


@fuzz
@given(changes=edits)
def test_compressed_values_and_dictionaries(compressed_store, changes):
    path, image = compressed_store
    (name,) = names_of(image, "table")
    spans = [
        span for span in spans_of(image[name], 16, 14, 8) if image[name][span[0] + 12] in (1, 6)
    ]
    assert spans[0][1] - spans[0][0] > 200  # a trained dictionary
    content = edited(image[name], spans, 14, changes, seal_frame)
    use_in_every_way(path, {**image, name: content}, "mmap")


@fuzz
@given(changes=edits)
def test_log_reader(store, changes):
    path, image = store
    (name,) = names_of(image, "log")

    def seal(content, start, stop):
        (size,) = struct.unpack_from("<I", content, start + 4)
        stop = start + 8 + size if start + 8 + size <= len(content) else stop
        checksum = xxh64_intdigest(content[start + 4 : stop], int(name[4:10]) << 32 ^ start)
        struct.pack_into("<I", content, start, checksum % 2**32)

    content = edited(image[name], spans_of(image[name], 16, 8, 4), 4, changes, seal)
    use_in_every_way(path, {**image, name: content}, "mmap")


@st.composite
def altered(draw, original):
    """msgpack of `original` with one part replaced, and sometimes with its bytes damaged too."""

    def replace(part):
        if not isinstance(part, list | dict) or not part or draw(st.integers(0, 9)) == 9:
            return draw(numbers | plain_data | plain_data.map(msgpack.packb))
        key = draw(st.sampled_from(list(part) if isinstance(part, dict) else range(len(part))))
        part = part.copy()
        part[key] = replace(part[key])
        return part

    packed = msgpack.packb(replace(original))
    if draw(st.integers(0, 4)) < 4:
        return packed
    return edited(packed, [(0, len(packed))], 0, draw(edits), lambda *_: None)


@fuzz
@given(data=st.data())
def test_manifest_reader(store, data):
    path, image = store
    body = data.draw(altered(msgpack.unpackb(image["manifest.lsmkv"][24:])))
    content = image["manifest.lsmkv"][:16] + struct.pack("<Q", xxh64_intdigest(body)) + body
    use_in_every_way(path, {**image, "manifest.lsmkv": content}, "mmap")


@fuzz
@given(data=st.data(), name=st.sampled_from(["ledger.lsmkv", "sketches.lsmkv"]))
def test_ledger_reader(store, data, name):
    path, image = store
    start, stop = data.draw(st.sampled_from(spans_of(image[name], 16, 16, 4)))
    body = data.draw(altered(msgpack.unpackb(image[name][start + 16 : stop])))
    size = data.draw(st.sampled_from([len(body)] * 4 + [2**32 - 1]))
    entry = image[name][start : start + 4] + struct.pack("<IQ", size, xxh64_intdigest(body)) + body
    use_in_every_way(path, {**image, name: image[name] + entry}, "mmap")
