"""How the object view turns keys and values into bytes, and back."""

from typing import Any, Protocol

import msgpack

# A file name may hold lone surrogates. Written like any other code point, they keep their order.
_SURROGATES = "surrogatepass"


class Codec(Protocol):
    """Turns values into bytes and back, for `Store.objects`.

    It is anything with `dumps` and `loads`, such as the module `json`.
    """

    def dumps(self, value: Any, /) -> bytes | str:
        """Return `value` as bytes, or as a str to be stored as UTF-8. An error stops the put."""

    def loads(self, data: bytes, /) -> Any:
        """Return the value that `data` stands for. The reader gets any error as a ValueError."""


class Msgpack:
    """The default codec. It reads back whatever it agreed to write, and reading runs no code."""

    def dumps(self, value: Any, /) -> bytes:
        # msgpack packs one level of nesting more than it unpacks. The list uses that level up.
        data: bytes = msgpack.packb([value], default=_refuse, unicode_errors=_SURROGATES)
        return data[1:]

    def loads(self, data: bytes, /) -> Any:
        try:
            return msgpack.unpackb(data, strict_map_key=False, unicode_errors=_SURROGATES)
        except TypeError:  # a tuple was a dict's key, and has come back as a list
            return msgpack.unpackb(
                data, strict_map_key=False, unicode_errors=_SURROGATES, object_pairs_hook=_as_dict
            )


def _refuse(value: object) -> None:
    advice = "convert it, or pass a codec to objects()"
    if isinstance(value, int):
        raise ValueError(f"msgpack holds whole numbers from -2**63 to 2**64 - 1: {advice}")
    raise TypeError(f"msgpack cannot hold a {type(value).__name__}: {advice}")


def _as_dict(pairs: list[tuple[Any, Any]]) -> dict[Any, Any]:
    return {hashable(key): value for key, value in pairs}


def hashable(key: Any) -> Any:
    return tuple(map(hashable, key)) if type(key) is list else key


def checked_codec(codec: Codec | None) -> Codec:
    if codec is None:
        return Msgpack()
    if not all(callable(getattr(codec, name, None)) for name in ("dumps", "loads")):
        raise TypeError(f"a codec needs dumps and loads, as the module json has; {codec!r} has not")
    return codec


def encode_key(key: object) -> bytes:
    if not isinstance(key, str):
        raise TypeError(f"a key of the object view must be a str, not {type(key).__name__}")
    return key.encode("utf-8", _SURROGATES)


def encode_bound(key: str | None) -> bytes | None:
    return None if key is None else encode_key(key)


def decode_key(key: bytes) -> str:
    try:
        return key.decode("utf-8", _SURROGATES)
    except UnicodeDecodeError:
        raise ValueError(
            f"the key {key[:80]!r} is not UTF-8, so only the bytes store can read it"
        ) from None


def encode_value(codec: Codec, value: Any) -> bytes:
    data = codec.dumps(value)
    return data.encode("utf-8", _SURROGATES) if isinstance(data, str) else data


def decode_value(codec: Codec, key: str, data: bytes) -> Any:
    try:
        return codec.loads(data)
    except Exception as error:  # a KeyError would pass for a missing key
        raise ValueError(
            f"the value of {key[:80]!r} cannot be decoded ({type(error).__name__}: {error}). "
            "Was it written through the bytes store, or with another codec?"
        ) from error
