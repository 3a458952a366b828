"""Workload B on lsmkv, with one task of our own beside it.

locust -f examples/locustfile.py --headless --users 4 --spawn-rate 4
locust -f examples/locustfile.py --headless --users 4 --spawn-rate 4 --processes 2
"""

from locust import task

import workloads
from lsmkv.lab.locust import StoreUser


class Shopper(StoreUser):
    workload = workloads.workload("b", recordcount=5_000, operationcount=5_000)
    options = {"policy": "brb:k=4", "memtable_bytes": 256 << 10}  # noqa: RUF012

    @task
    def list_last_page(self):
        with self.timed("LAST-PAGE") as store:
            list(store.scan(reverse=True, limit=20))
