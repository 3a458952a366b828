"""YCSB's core workloads, for any store that has get, put, delete and scan.

>>> import workloads
>>> workload = workloads.workload("a", recordcount=100, operationcount=200)
>>> workloads.load(db, workload).operations
100
>>> result = workloads.run(db, workload, seed=1)
>>> result.operations, result.failures
(200, 0)

`workloads.trace(path)` reads a file of your own operations to take a workload's place.
`workloads.locust` drives the same operations through locust, and `workloads.peers` has other stores
to compare with.
"""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from workloads._running.client import Store
    from workloads._running.results import Result
    from workloads._running.runner import load, run
    from workloads._running.timeline import Timeline
    from workloads._traces.trace import Trace, trace
    from workloads._ycsb.properties import workload
    from workloads._ycsb.workload import Workload

__all__ = ["Result", "Store", "Timeline", "Trace", "Workload", "load", "run", "trace", "workload"]

_MODULES = {
    "Result": "_running.results",
    "Store": "_running.client",
    "Timeline": "_running.timeline",
    "Trace": "_traces.trace",
    "Workload": "_ycsb.workload",
    "load": "_running.runner",
    "run": "_running.runner",
    "trace": "_traces.trace",
    "workload": "_ycsb.properties",
}

if not TYPE_CHECKING:

    def __getattr__(name):
        """Import on first use, so that the reader of tables and the adapters load no numpy."""
        if name not in _MODULES:
            raise AttributeError(f"module 'workloads' has no attribute {name!r}")
        return getattr(importlib.import_module(f"workloads.{_MODULES[name]}"), name)

    def __dir__():
        return sorted({*globals(), *__all__})
