"""The two phases of a benchmark: load the records, then run the operations."""

import contextlib
import itertools
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait

from workloads._running.client import Client, Store
from workloads._running.results import Result
from workloads._running.schedule import Schedule
from workloads._running.timeline import Timeline
from workloads._traces.trace import Replay, Trace
from workloads._ycsb.operations import Batch, Operations
from workloads._ycsb.workload import Workload

Progress = Callable[[int], object]


def load(
    store: Store,
    workload: Workload | Trace,
    *,
    seed: int = 0,
    progress: Progress | None = None,
    timeline: Timeline | None = None,
) -> Result:
    """Insert the workload's records into `store`, and return what was measured.

    seed: decides the values, so that a phase can be repeated. A negative one raises ValueError.
    progress: is called now and then with the count of operations so far.
    timeline: gets a row for each interval of the phase.

    It keeps to the workload's target and time limit, and warns if the limit cuts it short. An
    exception from the store ends the phase, and is raised.
    """
    operations, records = operations_of(workload, seed), len(workload.loaded)
    result = _measure(Client(store, operations), operations.load(), records, progress, timeline)
    if result.operations < records:
        loaded = f"{result.operations:,} of {records:,} records"
        warnings.warn(f"maxexecutiontime cut the load short, after {loaded}", stacklevel=2)
    return result


def run(
    store: Store,
    workload: Workload | Trace,
    *,
    seed: int = 0,
    progress: Progress | None = None,
    timeline: Timeline | None = None,
) -> Result:
    """Perform the workload's operations on a store that has been loaded, and return the Result.

    The arguments and errors are as for `load`, and `seed` also decides a Workload's operations.
    Raises ValueError if the workload has neither an operationcount nor a maxexecutiontime.
    """
    workload.require_an_end()
    operations, count = operations_of(workload, seed), workload.operationcount
    return _measure(Client(store, operations), operations.run(), count, progress, timeline)


def operations_of(workload: Workload | Trace, seed: int) -> Operations | Replay:
    return Replay(workload, seed) if isinstance(workload, Trace) else Operations(workload, seed)


def _measure(
    client: Client,
    batches: Iterator[Batch],
    planned: int,
    progress: Progress | None,
    timeline: Timeline | None,
) -> Result:
    workload, result = client.workload, client.result
    result.target = workload.target

    def collect() -> None:
        performed = client.collect()
        if progress and performed:
            progress(performed)

    def collecting() -> Iterator[Batch]:
        """The last batch is collected off the clock, or a short run could miss its target."""
        for batch in batches:
            collect()
            yield batch

    with timeline._recording(client) if timeline else contextlib.nullcontext():
        start = time.perf_counter()
        schedule = Schedule(collecting(), workload.target, workload.maxexecutiontime)
        if workload.threadcount > 1 or workload.target or workload.maxexecutiontime:
            _perform_in_threads(client, schedule, workload.threadcount)
        else:
            client.perform(itertools.chain.from_iterable(collecting()))
        result.seconds = time.perf_counter() - start
    schedule.add_unissued(result, planned)
    collect()
    return result


def _perform_in_threads(client: Client, schedule: Schedule, count: int) -> None:
    if count == 1:  # on the caller's thread, as some stores are tied to it
        client.perform(*schedule.join())
        return
    with ThreadPoolExecutor(count) as pool:
        try:
            threads = [pool.submit(client.perform, *schedule.join()) for _ in range(count)]
            for thread in wait(threads, return_when=FIRST_EXCEPTION).done:
                thread.result()
        finally:
            schedule.stop()
