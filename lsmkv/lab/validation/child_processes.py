"""Work in other processes, each of which has I/O counters of its own."""

import contextlib
import multiprocessing
import os
import pickle
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any


@contextlib.contextmanager
def in_children(work: Callable[[int], Any], count: int, folder: Path) -> Iterator[Iterator[Any]]:
    """Start `work(n)` for each n below `count`, and give an iterator that waits for the results.

    The children are killed when the block ends, so all their files go in `folder`. A pool would
    not do, as the kernel would add the I/O of its threads to that of a store in this process.
    """

    def run(number: int) -> None:
        os.nice(19)  # the parent's work is timed
        tempfile.tempdir = str(folder)
        try:
            result = work(number)
        except (Exception, KeyboardInterrupt) as error:
            result = error
        (folder / str(number)).write_bytes(pickle.dumps(result))

    def result_of(number: int) -> Any:
        children[number].join()
        if code := children[number].exitcode:
            raise ChildProcessError(f"a child process ended early, with the exit code {code}")
        result = pickle.loads((folder / str(number)).read_bytes())
        if isinstance(result, BaseException):
            raise result
        return result

    context = multiprocessing.get_context("fork")  # a trace or a user's policy cannot be pickled
    children = [context.Process(target=run, args=[number]) for number in range(count)]
    with contextlib.ExitStack() as cleanup:
        for child in children:
            child.start()
            cleanup.callback(child.join)
            cleanup.callback(child.kill)
        yield map(result_of, range(count))
