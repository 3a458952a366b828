"""The stores besides lsmkv that a load test can drive: a peer by its name, or a class in a file."""

import contextlib
import importlib
import inspect
import re
import threading
import traceback
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from lsmkv.lab.user_files import run_file
from workloads.peers import PEERS, Peer, Settings

MARKER = "load-test.txt"
"""The file that a load test leaves in a folder that it found empty."""

_FILE_SPEC = re.compile(r"(.+\.py)(?::(.*))?", re.DOTALL)


@dataclass(frozen=True)
class OtherStore:
    name: str
    kind: Any
    """A Peer, or a user's class."""
    file: Path | None = None

    @property
    def is_peer(self) -> bool:
        return issubclass(self.kind, Peer)

    @contextlib.contextmanager
    def open(self, folder: Path, options: dict[str, Any], threads: int = 1) -> Iterator[Any]:
        """`options` are those of `lsmkv.open`. Whatever the store raises becomes an OSError."""
        was_empty = self.check_folder(folder)
        folder.mkdir(parents=True, exist_ok=True)
        with self._errors_named():
            store = self._construct(str(folder), options)
            try:
                if was_empty:
                    (folder / MARKER).write_text(f"A load test of {self.name} made this folder.\n")
                needs_a_lock = threads > 1 and not getattr(store, "thread_safe", True)
                yield _OneAtATime(store) if needs_a_lock else store
            finally:
                if hasattr(store, "close"):
                    store.close()

    def check_folder(self, folder: Path) -> bool:
        """Whether it is empty. One engine would overwrite or delete another's files."""
        if not folder.exists() or not any(folder.iterdir()):
            return True
        # Every RocksDB store has LevelDB's marker too.
        found = [name for name, peer in PEERS.items() if (folder / peer.marker).exists()]
        if self.is_peer and found[-1:] != [self.name]:
            raise ValueError(f"{folder} is not empty, and holds no {self.name} store")
        return False

    def _construct(self, path: str, options: dict[str, Any]) -> Any:
        if not self.is_peer:
            return self.kind(path) if _takes_a_path(self.kind) else self.kind()
        settings = Settings(
            sync=options["sync"],
            write_buffer_bytes=options["memtable_bytes"],
            bloom_bits=options["bloom_bits"],
            compression=options.get("compression") == "zstd",
        )
        return self.kind(path, settings)

    @contextlib.contextmanager
    def _errors_named(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            raise OSError(f"{self.name} {_described(error, self.file)}") from error


def choose_store(spec: str) -> OtherStore | None:
    """None for lsmkv itself. It may run a file, so `spec` must be one that the user typed."""
    if match := _FILE_SPEC.fullmatch(spec):
        return _class_in(Path(match[1]).expanduser(), match[2])
    if spec.lower() == "lsmkv":
        return None
    for name, peer in PEERS.items():
        if spec.lower() in (name, peer.package):
            importlib.import_module(peer.package)  # so that its absence shows before any test runs
            return OtherStore(name, peer)
    raise ValueError(f"no store {spec!r}: choose lsmkv, {', '.join(PEERS)} or file.py:Class")


def _class_in(path: Path, name: str | None) -> OtherStore:
    if not path.is_file():
        raise FileNotFoundError(f"there is no store file {path}")
    try:
        module = run_file(path)
    except Exception as error:
        raise ValueError(f"{path} {_described(error, path)}") from error
    classes = {each: kind for each, kind in vars(module).items() if isinstance(kind, type)}
    if name not in classes:
        own = [f"{path}:{each}" for each, kind in classes.items() if kind.__module__ == path.name]
        choices = f"choose from {', '.join(own)}" if own else "it defines none"
        raise ValueError(f"name a class in {path}; {choices}")
    return OtherStore(str(name), classes[str(name)], path)


def _described(error: Exception, file: Path | None) -> str:
    """With the line in the user's file, in place of a traceback."""
    frames = traceback.extract_tb(error.__traceback__)
    lines = [each.lineno for each in frames if file and Path(each.filename) == file.absolute()]
    where = f" at line {lines[-1]} of {file}" if lines else ""
    return f"raised {type(error).__name__}{where}: {error}"


def _takes_a_path(kind: type) -> bool:
    try:
        inspect.signature(kind).bind("path")
    except (TypeError, ValueError):  # a built-in base, such as dict, has no signature
        return False
    return True


class _OneAtATime:
    def __init__(self, store: Any) -> None:
        self._store, self._lock = store, threading.Lock()

    def __getattr__(self, name: str) -> Any:
        method = getattr(self._store, name)

        def locked(*arguments: Any, **options: Any) -> Any:
            with self._lock:
                result = method(*arguments, **options)
                return list(result) if name == "scan" else result

        return locked if callable(method) else method
