"""examples/job_queue.py, run as its users would."""

import hashlib
import os
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import lsmkv

PROGRAM = [sys.executable, Path(__file__).parent.parent / "examples/job_queue.py"]


def run(*arguments):
    return subprocess.run([*PROGRAM, *arguments], capture_output=True, text=True, check=True).stdout


def status(queue):
    rows = sorted((int(row[0]), *row[1:]) for row in map(split, run(queue, "status").splitlines()))
    assert [row[0] for row in rows] == list(range(len(rows)))  # each job is in one state
    return [(state, result) for _, state, _, result in rows]


def split(line):
    return line.split("\t")


@contextmanager
def killed_worker(queue, ready):
    """The block runs once `ready(objects)` holds, and the worker is killed at its end."""
    with subprocess.Popen([*PROGRAM, queue, "work"]) as worker:
        try:
            with lsmkv.open(queue, read_only=True) as reader:
                while not ready(reader.objects()):
                    assert worker.poll() is None
                    time.sleep(0.001)
                    reader.refresh()
            yield
        finally:
            worker.kill()


def test_every_job_gets_its_result_though_workers_are_killed(folder):
    queue, files = folder / "queue", [folder / f"{number}.txt" for number in range(300)]
    os.mkfifo(files[0])  # opening it blocks, so this job is under way at each kill
    for file in files[1:]:
        file.write_text(file.name)
    run(queue, "add", *files[:100])
    run(queue, "add", *files[100:], folder / "missing")
    with killed_worker(queue, lambda objects: objects.prefixed("done/")):
        pass
    assert status(queue)[0] == ("running", "")

    files[0].unlink()
    files[0].write_text(files[0].name)
    run(queue, "work")
    done = [("done", hashlib.sha256(file.name.encode()).hexdigest()) for file in files]
    assert status(queue) == [*done, ("failed", "No such file or directory")]


def test_a_job_that_never_ends_is_given_up(folder):
    queue = folder / "queue"
    os.mkfifo(folder / "pipe")
    run(queue, "add", folder / "pipe")
    for attempt in (1, 2, 3):

        def claimed(objects, attempt=attempt):
            return [job["attempts"] for job in objects.prefixed("running/").values()] == [attempt]

        with killed_worker(queue, claimed):
            if attempt == 1:
                assert status(queue) == [("running", "")]
                second = subprocess.run([*PROGRAM, queue, "work"], capture_output=True, text=True)
                assert second.returncode == 1 and "Traceback" not in second.stderr
    run(queue, "work")
    assert status(queue) == [("failed", "interrupted 3 times")]
