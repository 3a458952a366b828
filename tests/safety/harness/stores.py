"""Small stores as dicts of file contents, which a test can damage and lay out again."""

import json
import random
import shutil
import tempfile
from contextlib import contextmanager
from pathlib import Path

import lsmkv
from tests.safety.harness.disk import write_image


@contextmanager
def scratch_folder():
    memory = "/dev/shm" if Path("/dev/shm").is_dir() else None
    with tempfile.TemporaryDirectory(prefix="lsmkv-", dir=memory) as folder:
        yield Path(folder)


def image_of(path):
    """The files as they are now, which is what the death of the process would leave."""
    return {file.name: file.read_bytes() for file in sorted(Path(path).iterdir())}


def lay_out(path, image):
    shutil.rmtree(path, ignore_errors=True)
    write_image(path, image)
    return path


def names_of(image, kind):
    return [name for name in image if name.startswith(kind) and name.endswith(".lsmkv")]


def flipped(image, name, at, bits=0x10):
    content = bytearray(image[name])
    content[at] ^= bits
    return {**image, name: bytes(content)}


def without(image, name):
    return {other: content for other, content in image.items() if other != name}


def read_all(path, **options):
    with lsmkv.open(path, read_only=True, **options) as db:
        return dict(db.scan())


def people(count, prefix=b"person"):
    """Small JSON objects, which compress well only with a dictionary."""
    rng, pairs = random.Random(1), {}
    for number in range(count):
        city = rng.choice(["Lisbon", "Nairobi", "Osaka"])
        row = {
            "identifier": number,
            "city": city,
            "subscribed": True,
            "balance": rng.randrange(999),
        }
        pairs[b"%s%05d" % (prefix, number)] = json.dumps(row | {"plan": "standard"}).encode()
    return pairs


def small_store(path, sync=True, compression=None):
    """Two tables, with a tombstone and an overwrite, and a live log. Also returns its content."""
    with lsmkv.open(
        path, "binomial:k=5", sync=sync, background=False, compression=compression
    ) as db:
        db.update({b"a": b"old", b"b": b"deleted", b"c": b"kept" * 9, b"": b""})
        db.compact()
        db.set_policy("bigtable:k=5")
        db[b"a"] = b"new"
        del db[b"b"]
        db.flush()
        db[b"d"] = b"logged"
        with db.batch() as batch:
            batch.put(b"e", b"batched")
            batch.delete(b"")
        image = image_of(path)
    assert len(names_of(image, "table")) == 2
    assert image.pop("lock.lsmkv") == b""
    assert not any(image.pop("reserve.lsmkv"))
    return image, {b"a": b"new", b"c": b"kept" * 9, b"d": b"logged", b"e": b"batched"}
