"""A user's program, for mypy to read and nobody to run. It must report each "error" here."""

from collections.abc import Mapping, MutableMapping
from typing import Any, assert_type

import lsmkv


def reads(view: lsmkv.Store | lsmkv.Snapshot | lsmkv.Prefixed | lsmkv.PrefixedSnapshot) -> None:
    assert_type(view.get(b"k"), bytes | None)
    assert_type(view.get(bytearray(), b""), bytes)
    assert_type(view.get(b"k", default=0), bytes | int)
    assert_type(view[memoryview(b"k")], bytes)
    assert_type(list(view.scan(b"a", prefix=b"b")), list[tuple[bytes, bytes]])
    assert_type(next(view.scan_keys(limit=1)), bytes)
    assert_type(dict(view.items()), dict[bytes, bytes])
    view.scan_keys().close()
    _: Mapping[bytes, bytes] = view


def writes(view: lsmkv.Store | lsmkv.Prefixed) -> None:
    assert_type(view.pop(b"k"), bytes)
    assert_type(view.pop(b"k", None), bytes | None)
    assert_type(view.setdefault(b"k", b""), bytes)
    assert_type(view.modify(b"k", lambda old: (old or b"") + b"!"), bytes | None)
    assert_type(view.modify(b"k", lambda old: old + b"!", default=b""), bytes | None)
    assert_type(view.modify(b"k", lambda old: old[1:] or None, b""), bytes | None)
    assert_type(view.modify(b"k", lambda old: b"%d" % (int(old) + 1), 0), bytes | None)
    view.put(bytearray(), memoryview(b""))
    _: MutableMapping[bytes, bytes] = view
    with view.batch() as batch, view.snapshot() as snapshot:
        batch.prefixed(b"a").objects()["k"] = snapshot.prefixed(b"b").objects()["k"]


def objects(view: lsmkv.Objects, snapshot: lsmkv.ObjectSnapshot) -> None:
    assert_type(view.get("k"), Any | None)
    assert_type(snapshot.prefixed("a").get("k", 0), Any)
    assert_type(view.modify("k", lambda old: int(old) + 1, default=0), int)
    assert_type(next(view.scan(prefix="a")), tuple[str, Any])
    assert_type(list(snapshot.scan_keys()), list[str])
    view.setdefault("k")


def mistakes(db: lsmkv.Store) -> None:
    lsmkv.open("db", read_mode="pread")
    lsmkv.open("db", read_mode="direct")  # error: arg-type
    db.get(b"k").decode()  # error: union-attr
    db.snapshot().get(b"k").decode()  # error: union-attr
    db.prefixed(b"p").get(b"k").decode()  # error: union-attr
    db.prefixed(b"p").snapshot().get(b"k").decode()  # error: union-attr
    db.objects().get("k").upper()  # error: union-attr
    db.pop(b"k", None).decode()  # error: union-attr
    db.modify(b"k", lambda old: old.upper())  # error: union-attr
    db.objects().modify("k", lambda old: old + 1)  # error: operator
    db.setdefault(b"k")  # error: call-arg
    db.get("k")  # error: call-overload
    db.put(b"k", "v")  # error: arg-type
    db.objects().prefixed(b"p")  # error: arg-type
    next(db.scan())[1].encode()  # error: attr-defined
