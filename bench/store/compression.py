"""Real text and small JSON objects, on stores that all have their compression on.

The records come from a Debian package index: the file that PACKAGE_INDEX names, or else the largest
under /var/lib/apt/lists. `apt-cache dumpavail` prints one.
"""

import gc
import hashlib
import json
import os
import random
import re
import subprocess
import sys
from collections import deque
from pathlib import Path
from statistics import median

from bench.store import meters
from bench.store.stores import open_store

ROUNDS = 5
GETS_PER_ROUND = 40_000
JSON_FIELDS = (b"Package", b"Version", b"Section", b"Size")


def package_index():
    found = sorted(Path("/var/lib/apt/lists").glob("*_Packages*"), key=os.path.getsize)
    path = os.environ.get("PACKAGE_INDEX") or (found and found[-1])
    if not path or not os.path.isfile(path):
        sys.exit("Set PACKAGE_INDEX to a Debian package index, as `apt-cache dumpavail` prints")
    if Path(path).suffix in (".lz4", ".gz", ".xz", ".zst"):
        return subprocess.check_output(["/usr/lib/apt/apt-helper", "cat-file", path])
    return Path(path).read_bytes()


def records(size, values):
    """Up to `size` packages, each once, in random order. Repeats would flatter a block's codec."""
    pairs = {}
    for text in package_index().strip().split(b"\n\n"):
        fields = dict(re.findall(rb"(?m)^(Package|Version|Section|Size): (.*)", text))
        row = {name.decode().lower(): fields.get(name, b"").decode() for name in JSON_FIELDS}
        pairs[fields[b"Package"]] = text if values == "text" else json.dumps(row).encode()
    if values == "random bytes":
        pairs = {key: random.Random(key).randbytes(785) for key in pairs}
    if values == "JSON objects by hash":  # so that neighbours in key order have little in common
        pairs = {hashlib.sha256(key).hexdigest()[:16].encode(): row for key, row in pairs.items()}
    return random.Random(1).sample(list(pairs.items()), min(size, len(pairs)))


def load(name, folder, pairs, compression):
    """The seconds until the store is closed, with every record in a table."""
    store = open_store(name, folder, compression=compression)

    def put_all():
        put = store.put
        for key, value in pairs:
            put(key, value)
        store.flush()
        store.close()

    meters.settle()
    return meters.seconds(put_all)


def compression(name, folder, size, values):
    pairs = records(size, values)
    gc.freeze()
    seconds = load(name, Path(folder, "on"), pairs, True)
    store = open_store(name, Path(folder, "on"), compression=True)
    meters.settle()
    disk = meters.disk_bytes(Path(folder, "on"))
    assert all(store.get(key) == value for key, value in pairs)  # and warms every cache
    rng, rounds = random.Random(2), []
    for _ in range(ROUNDS):
        keys = [bytes(bytearray(key)) for key, _ in rng.choices(pairs, k=GETS_PER_ROUND)]
        rounds.append(meters.seconds(deque, map(store.get, keys), 0) / len(keys))
    store.close()
    without = load(name, Path(folder, "off"), pairs, False)
    raw = sum(len(key) + len(value) for key, value in pairs)
    return {
        "load, µs": seconds / len(pairs) * 1e6,
        "hit, µs": median(rounds) * 1e6,
        "bytes on disk per byte stored": disk / raw,
        "without compression: load, µs": without / len(pairs) * 1e6,
        "without compression: bytes on disk per byte stored": meters.disk_bytes(Path(folder, "off"))
        / raw,
        "records": len(pairs),
        "bytes per record": raw / len(pairs),
    }
