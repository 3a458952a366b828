"""One process owns a store, and serves the writes of several worker processes.

    python examples/shared_writer.py STORE FILE...

It counts the words of the files, a file to a worker. Only one process may have a store open for
writing, so the workers send their changes to the owner through `multiprocessing.managers`. They
read through read-only stores of their own, which costs the owner nothing.

Its limits:

- Each call is a round trip between processes, which takes far longer than a put. Send many changes
  in one call, as `add_counts` does.
- A transaction cannot span calls. Whatever must be atomic is one method of the owner.
- A worker sees later writes only after `refresh()`.
- If the owner dies, the workers' calls raise, and a call that raised may have taken effect.
  `add_counts` notes its file in the same transaction, so it is safe to repeat.
- The manager unpickles what it is sent. Keep it on its default address, which is local.
"""

import argparse
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from multiprocessing.managers import BaseManager
from pathlib import Path

import lsmkv

WORKERS = 3


class Owner:
    """Lives in the manager's process, which calls it on one thread for each worker."""

    def open(self, path: str) -> None:
        """Open the store. The manager would not pass on an exception from a constructor."""
        self._db = lsmkv.open(path)

    def add_counts(self, file: str, counts: dict[str, int]) -> None:
        """Add one file's counts, unless they were added before."""
        with self._db.objects().transaction() as t:
            if f"file/{file}" not in t:
                t[f"file/{file}"] = True
                for word, count in counts.items():
                    t[f"word/{word}"] = t.get(f"word/{word}", 0) + count

    def close(self) -> None:
        self._db.close()


class OwnerManager(BaseManager):
    pass


OwnerManager.register("Owner", Owner)


def count_words(owner: Owner, counted: lsmkv.Objects, file: Path) -> None:
    """Run in a worker, which gets a proxy of the owner and a read-only view."""
    counted.refresh()
    name = str(file.resolve())
    if name not in counted:
        owner.add_counts(name, Counter(file.read_text("utf-8", "replace").lower().split()))


def main() -> None:
    parser = argparse.ArgumentParser(description="Count the words of files, in several processes.")
    parser.add_argument("store")
    parser.add_argument("files", nargs="+", type=Path)
    options = parser.parse_args()
    context = get_context("spawn")
    with OwnerManager(ctx=context) as manager:
        owner = manager.Owner()
        owner.open(options.store)
        try:
            with (
                lsmkv.open(options.store, read_only=True) as db,
                ProcessPoolExecutor(WORKERS, context) as pool,
            ):
                counted = db.objects().prefixed("file/")
                list(pool.map(partial(count_words, owner, counted), options.files))
                db.refresh()
                for word, count in Counter(dict(db.objects().prefixed("word/"))).most_common(10):
                    print(count, ascii(word)[1:-1])
        finally:
            owner.close()


if __name__ == "__main__":
    try:
        main()
    except (lsmkv.Error, OSError) as error:
        sys.exit(f"error: {error}")
