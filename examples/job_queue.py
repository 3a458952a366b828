"""A durable job queue, and a program that uses it to compute the checksums of files.

    python examples/job_queue.py QUEUE add FILE...
    python examples/job_queue.py QUEUE work
    python examples/job_queue.py QUEUE status

Kill `work` at any point and start it again: no job is lost, and each gets one result. A job that
was under way runs again, so running it twice must do no harm. `status` works beside `work`.
"""

import argparse
import hashlib
import os
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import lsmkv

STATES = ("waiting", "running", "done", "failed")
MOST_ATTEMPTS = 3
THREADS = 4


class JobQueue:
    """Each state is a collection, and one batch moves a job, so it is always in exactly one.

    Threads may share a queue.
    """

    def __init__(self, db: lsmkv.Store) -> None:
        self._objects = db.objects()
        self._claiming = threading.Lock()
        # A store has one writer, so whatever is still "running" belonged to a process that died.
        # The limit on attempts stops a job that kills its worker from doing so for ever.
        for job_id, job in self._objects.prefixed("running/").items():
            if job["attempts"] < MOST_ATTEMPTS:
                self._move(job_id, "running", "waiting", job)
            else:
                self.finish(job_id, job, "failed", f"interrupted {MOST_ATTEMPTS} times")

    def add(self, tasks: list[Any]) -> None:
        """Queue all of the tasks, or none."""
        end = self._objects.modify("next id", lambda first: first + len(tasks), default=0)
        with self._objects.prefixed("waiting/").batch() as batch:
            for number, task in enumerate(tasks, end - len(tasks)):
                batch[f"{number:012}"] = {"task": task, "attempts": 0}  # padded, to sort in order

    def claim(self) -> tuple[str, dict[str, Any]] | None:
        """Take the oldest waiting job, if there is one."""
        with self._claiming:  # a batch cannot read, so two threads could take the same job
            for job_id, job in self._objects.prefixed("waiting/").scan(limit=1):
                job["attempts"] += 1
                self._move(job_id, "waiting", "running", job)
                return job_id, job
        return None

    def finish(self, job_id: str, job: dict[str, Any], state: str, result: str) -> None:
        self._move(job_id, "running", state, {**job, "result": result})

    def _move(self, job_id: str, old: str, new: str, job: dict[str, Any]) -> None:
        with self._objects.batch() as batch:
            del batch.prefixed(f"{old}/")[job_id]
            batch.prefixed(f"{new}/")[job_id] = job


def work(queue: JobQueue) -> None:
    """Run jobs until none is waiting."""
    while claimed := queue.claim():
        job_id, job = claimed
        try:
            with open(job["task"], "rb") as file:
                state, result = "done", hashlib.file_digest(file, "sha256").hexdigest()
        except OSError as error:
            state, result = "failed", str(error.strerror)
        queue.finish(job_id, job, state, result)


def print_status(db: lsmkv.Store) -> None:
    with db.objects().snapshot() as moment:  # so a job that moves meanwhile is listed once
        for state in STATES:
            for job_id, job in moment.prefixed(f"{state}/").items():
                print(int(job_id), state, repr(job["task"]), job.get("result", ""), sep="\t")


def main() -> None:
    parser = argparse.ArgumentParser(description="Compute the SHA-256 of files, from a queue.")
    parser.add_argument("queue", help="the folder that holds the queue")
    commands = parser.add_subparsers(dest="command", required=True)
    commands.add_parser("add", help="queue a job for each file").add_argument("files", nargs="+")
    commands.add_parser("work", help="run the waiting jobs")
    commands.add_parser("status", help="list the jobs and their results")
    arguments = parser.parse_args()

    if arguments.command == "status":
        with lsmkv.open(arguments.queue, read_only=True) as db:
            print_status(db)
    elif arguments.command == "add":
        with lsmkv.open(arguments.queue, sync=True) as db:
            JobQueue(db).add([os.path.abspath(file) for file in arguments.files])
    else:
        # On Ctrl-C the store closes first, which stops each thread at its next use of the queue.
        with (
            ThreadPoolExecutor(THREADS) as pool,
            lsmkv.open(arguments.queue, sync=True, create=False) as db,
        ):
            list(pool.map(work, [JobQueue(db)] * THREADS))


if __name__ == "__main__":
    try:
        main()
    except (lsmkv.Error, OSError) as error:
        sys.exit(str(error))
    except KeyboardInterrupt:
        sys.exit(130)
