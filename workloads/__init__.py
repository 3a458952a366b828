"""YCSB's core workloads, for any store that has get, put, delete and scan.

    workload = workloads.workload("a", recordcount=100_000, operationcount=100_000)
    workloads.load(store, workload)
    print(workloads.run(store, workload, seed=1).throughput)

`workloads.locust` drives the same operations through locust.
"""

from workloads._client import Store
from workloads._properties import workload
from workloads._results import Result
from workloads._runner import load, run
from workloads._workload import Workload

__all__ = ["Result", "Store", "Workload", "load", "run", "workload"]
