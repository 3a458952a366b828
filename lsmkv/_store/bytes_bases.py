"""What the store, its snapshots and its batches share with their prefixed views.

The views are written against these classes, so they need not import what hands them out.

The compiled methods are declared here for type checkers only, as a definition would hide them.
`Store` and `Snapshot` list their bases in three steps: a class from here, whose types then count;
each compiled class; and a class from mapping.py, which puts the methods of `Mapping` last. The
types here are more exact than the compiled ones, so mypy is told to ignore the difference.
"""

from abc import abstractmethod
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any, Self, overload

from lsmkv._engine.raw.arguments import BytesLike, checked_key, checked_value
from lsmkv._store.mapping import Closing, Default, LockedMapping, Pairs, Scan, ScannedMapping


class BytesReader(ScannedMapping[bytes, bytes]):
    if TYPE_CHECKING:

        @overload
        def get(self, key: BytesLike, default: None = None) -> bytes | None: ...
        @overload
        def get(self, key: BytesLike, default: bytes) -> bytes: ...
        @overload
        def get(self, key: BytesLike, default: Default) -> bytes | Default: ...
        def get(self, key: BytesLike, default: Any = None) -> Any:
            """Return the value of `key`, or `default` if there is none."""

        @overload
        def get_many(
            self, keys: Iterable[BytesLike], default: None = None
        ) -> list[bytes | None]: ...
        @overload
        def get_many(
            self, keys: Iterable[BytesLike], default: Default
        ) -> list[bytes | Default]: ...
        def get_many(self, keys: Iterable[BytesLike], default: Any = None) -> Any:
            """Return each key's value at one moment, or `default` where there is none."""

        def __getitem__(self, key: BytesLike) -> bytes: ...

        def scan(
            self,
            start: BytesLike | None = None,
            stop: BytesLike | None = None,
            prefix: BytesLike | None = None,
            reverse: bool = False,
            limit: int | None = None,
        ) -> Scan[tuple[bytes, bytes]]:
            """Iterate lazily over the pairs with `start <= key < stop` and `prefix`, in order."""

        def scan_keys(
            self,
            start: BytesLike | None = None,
            stop: BytesLike | None = None,
            prefix: BytesLike | None = None,
            reverse: bool = False,
            limit: int | None = None,
        ) -> Scan[bytes]:
            """As `scan`, but it yields the keys alone and copies no value."""

        def _count_keys(self, *, prefix: BytesLike | None = None) -> int: ...


class BytesSnapshot(BytesReader, Closing):
    @abstractmethod
    def prefixed(self, prefix: BytesLike) -> "BytesSnapshot": ...


class BytesBatch:
    @abstractmethod
    def put(self, key: BytesLike, value: BytesLike) -> None: ...

    @abstractmethod
    def delete(self, key: BytesLike) -> None: ...

    @abstractmethod
    def prefixed(self, prefix: BytesLike) -> "BytesBatch": ...

    @abstractmethod
    def __enter__(self) -> Self: ...

    @abstractmethod
    def __exit__(self, error_type: type[BaseException] | None, *_: object) -> None: ...


class BatchView:
    """Writes into `batch`. Unless it `commits` that batch, it has no `with` block of its own."""

    def __init__(self, batch: BytesBatch, commits: bool) -> None:
        self._batch = batch
        self._commits = commits

    def __enter__(self) -> Self:
        if not self._commits:  # the end of the block would commit the rest of the batch early
            raise TypeError("a view of a batch commits with that batch: give `with` the batch")
        self._batch.__enter__()
        return self

    def __exit__(self, error_type: type[BaseException] | None, *_: object) -> None:
        self._batch.__exit__(error_type)


class BytesMapping(BytesReader, LockedMapping[bytes, bytes]):
    if TYPE_CHECKING:

        def put(self, key: BytesLike, value: BytesLike) -> None:
            """Store `value` under `key`."""

        def delete(self, key: BytesLike) -> None:
            """Remove `key`, whether or not it is there."""

    @abstractmethod
    def delete_range(
        self, start: BytesLike | None = None, stop: BytesLike | None = None
    ) -> None: ...

    @abstractmethod
    def batch(self) -> BytesBatch: ...

    @abstractmethod
    def transaction(self) -> Any: ...

    @abstractmethod
    def ingest(self, pairs: Pairs[BytesLike, BytesLike]) -> int: ...

    @abstractmethod
    def refresh(self) -> None: ...

    @abstractmethod
    def snapshot(self) -> BytesSnapshot: ...

    @abstractmethod
    def prefixed(self, prefix: BytesLike) -> "BytesMapping": ...

    @overload
    def modify(
        self, key: BytesLike, change: Callable[[bytes | None], BytesLike | None]
    ) -> bytes | None: ...
    @overload
    def modify(
        self,
        key: BytesLike,
        change: Callable[[bytes | Default], BytesLike | None],
        default: Default,
    ) -> bytes | None: ...
    def modify(
        self, key: BytesLike, change: Callable[[Any], BytesLike | None], default: Any = None
    ) -> bytes | None:
        """Replace the value of `key` by `change(value)` atomically, and return the new value.

        `change` gets `default` if there is no value, and returns None to remove the key. Other
        threads' writes wait while it runs. A write to `key` on this thread, as by a signal handler,
        does not, and is overwritten. To refuse those, or to change several keys, use `transaction`.

        Raises what `get`, `put` or `change` raises. If `change` raises, the key is left as it was.

        >>> db.modify(b"visits", lambda count: b"%d" % (int(count) + 1), default=b"0")
        b'1'
        """
        key = checked_key(key)
        with self._writer.lock:
            self._writer.check_writable()
            changed = change(self.get(key, default))
            if changed is None:
                self.delete(key)
                return None
            value = checked_value(changed)
            self.put(key, value)
            return value
