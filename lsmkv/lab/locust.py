"""A locust user for lsmkv. Importing this patches the process for gevent."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, ClassVar

import compaction
import lsmkv
from lsmkv.lab.ledger_costs import costs_between, total
from workloads.locust import WorkloadUser

__all__ = ["StoreUser"]


class StoreUser(WorkloadUser):
    """Subclass it and set `workload`. `options` are keyword arguments of `lsmkv.open`."""

    abstract = True

    folder: ClassVar[str | Path | None] = None
    """Where to keep the store, or one store per worker. None uses a temporary folder."""
    policy: ClassVar[compaction.Policy | None] = None
    """A policy object, in place of the spec in `options`."""

    @classmethod
    @contextmanager
    def open_store(cls, share: int, shares: int) -> Iterator[lsmkv.Store]:
        options = dict(cls.options)
        if cls.policy:
            options["policy"] = cls.policy
        with cls._folder_of(share, shares) as path, lsmkv.open(path, **options) as store:
            yield store

    @classmethod
    @contextmanager
    def _folder_of(cls, share: int, shares: int) -> Iterator[Path]:
        if cls.folder is not None:
            yield Path(cls.folder, f"worker-{share}" if shares > 1 else "")
            return
        with tempfile.TemporaryDirectory(prefix="lsmkv-") as folder:
            yield Path(folder)

    @classmethod
    @contextmanager
    def watch(cls, store: lsmkv.Store) -> Iterator[dict[str, Any]]:
        figures: dict[str, Any] = {"policy": store.policy}
        before = store.ledger()
        yield figures
        store.flush()
        policy = cls.policy or compaction.policy(store.policy)
        figures["costs"] = costs_between(before, store.ledger(), policy)

    @classmethod
    def report(cls, phases: dict[str, Any]) -> None:
        super().report(with_total_costs(phases))


def with_total_costs(phases: dict[str, Any]) -> dict[str, Any]:
    """Only lsmkv's stores have costs."""
    return {
        name: phase | {"costs": total(store["costs"] for store in phase["stores"])}
        if "costs" in phase["stores"][0]
        else phase
        for name, phase in phases.items()
    }
