"""`check`, `repair` and reads, when a dictionary or a compressed value is damaged."""

import struct

import pytest

import lsmkv
from lsmkv._engine.disk import system
from lsmkv._engine.disk.files import Directory
from lsmkv._maintenance.check import check_store
from lsmkv._maintenance.repair import repair_store
from tests.safety.harness.stores import flipped, image_of, lay_out, people, read_all, without
from tests.safety.test_fuzz import bounded_memory, seal_frame, spans_of

TABLE = "table-000001.lsmkv"
CONTENT = people(400)


def stored(path, content):
    with lsmkv.open(path, compression="zstd") as db:
        db.update(content)
    return image_of(path)


def frames(image, kind):
    return [
        span for span in spans_of(image[TABLE], 16, 14, 8) if image[TABLE][span[0] + 12] == kind
    ]


def examine(path, image):
    """The damage that `check` finds, the losses that `repair` reports, and what it saves."""
    copy = lay_out(path.with_name("copy"), {})
    with Directory(str(lay_out(path, image)), system.FileSystem()) as directory:
        damage, (_, losses) = check_store(directory).damage, repair_store(directory, str(copy))
    with lsmkv.open(copy, read_only=True) as db:
        assert db.stats()["compression"] == "zstd"
        return damage, losses, dict(db.scan())


def test_a_sound_store_passes(path):
    assert examine(path, stored(path, CONTENT)) == ([], [], CONTENT)


@pytest.mark.parametrize("copy", [0, 1])
def test_either_copy_of_a_dictionary_is_enough_without_the_manifest(path, copy):
    image = stored(path, CONTENT)
    start, stop = frames(image, 6)[copy]
    damage, losses, saved = examine(
        path, without(flipped(image, TABLE, stop - 9), "manifest.lsmkv")
    )
    assert f"{TABLE} is damaged at offset {start} " in damage[-1]
    assert len(losses) == 1 and saved == CONTENT


def test_losing_both_copies_is_reported(path):
    image = stored(path, CONTENT)
    for _, stop in frames(image, 6):
        image = flipped(image, TABLE, stop - 9)
    damage, losses, saved = examine(path, image)
    assert damage and "gave 0 records of 400" in losses[-1] and saved == {}
    with pytest.raises(lsmkv.CorruptionError, match=TABLE):
        read_all(path)


def test_a_table_that_is_cut_short_gives_its_first_blocks(path):
    image = stored(path, CONTENT)
    _, _, saved = examine(path, {**image, TABLE: image[TABLE][: frames(image, 1)[1][1]]})
    assert len(saved) > 100 and saved.items() <= CONTENT.items()


@pytest.mark.parametrize("size", [0, 70_000, 200 << 20, 2**32 - 1])
def test_a_false_size_under_a_sound_checksum_allocates_little(path, size):
    image = stored(path, {b"key": b"ab" * 50_000})
    table, (span,) = bytearray(image[TABLE]), frames(image, 1)
    struct.pack_into("<I", table, table.index(struct.pack("<I", 100_000)), size)
    seal_frame(table, *span)
    with bounded_memory():
        damage, losses, saved = examine(path, {**image, TABLE: bytes(table)})
        assert damage and losses and not saved
        with lsmkv.open(path) as db:
            for call in (lambda: db[b"key"], lambda: list(db.scan()), db.compact):
                with pytest.raises(lsmkv.CorruptionError, match="a compressed value in"):
                    call()
