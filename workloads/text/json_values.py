"""The values in JSON Lines or a JSON array, one at a time and with their lines."""

import json
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from typing import IO, Any

from workloads.text.decoding import MARKS, is_undecoded

COMMENTS = ("#", "//", "```")
NOT_UTF_8 = "it is not valid UTF-8 text; save the file as UTF-8"
STARTS_JSON = re.compile(r"\s*(\{|\[\s*([\[{\]]|$|-?\d[\d.eE+-]*\s*(,|\]?\s*$)))")

_CHUNK = 1 << 16
_LONGEST_NUMBER = 400
_BETWEEN_VALUES = re.compile(rf"(?:[\s,{MARKS}]+|(?:#|//|```).*\n)*+")


def json_values(
    start: str, rest: IO[str], line: int, longest: int, strict: bool
) -> Iterator[tuple[int, Any]]:
    """Read `start`, which is on `line`, and then `rest`. `strict` refuses undecoded bytes."""
    decode = json.JSONDecoder(object_pairs_hook=_without_repeats).raw_decode
    text, at, last = _whole(start, rest.read), 0, line
    ended = in_array = after_array = False
    while True:
        gap = _BETWEEN_VALUES.match(text, at).end()  # type: ignore[union-attr]
        line, at = line + text.count("\n", at, gap), gap
        if text.startswith("]" if in_array else "[", at):
            at, in_array, after_array = at + 1, not in_array, after_array or in_array
            continue
        if at == len(text):  # a line at a time, so that a row from a pipe comes at once
            text, at = "" if ended else _whole(rest.readline(_CHUNK), rest.read), 0
            if not text:
                break
            continue
        try:
            value, end = decode(text, at)
        except json.JSONDecodeError as error:
            if strict and is_undecoded(text[at : error.pos + 1]):
                raise ValueError(f"line {line}: {NOT_UTF_8}") from None
            if ended or not _may_go_on(error):
                problem = error.msg.removesuffix(" at").lower()
                raise ValueError(f"line {line}: it is not JSON ({problem})") from None
            if len(text) - at >= longest:
                raise too_long(line, longest) from None
            more = _whole(rest.read(max(_CHUNK, len(text) - at)), rest.read)
            text, at, ended = text[at:] + (more or "\n"), 0, not more
            continue
        except RecursionError:
            raise ValueError(f"line {line}: it is nested too deeply") from None
        except ValueError as error:
            raise ValueError(f"line {line}: {error}") from None
        if strict and is_undecoded(text[at:end]):
            raise ValueError(f"line {line}: {NOT_UTF_8}")
        if after_array and not isinstance(value, dict):  # each array may be meant as one row
            raise ValueError(f"line {line}: expected a JSON object, in braces")
        yield (last := line), value
        line, at = line + text.count("\n", at, end), end
    if in_array:
        raise ValueError(f"line {last}: the file ends before its JSON array does")


def _whole(chunk: str, read: Callable[[int], str]) -> str:
    """The chunk with "\\n" for line ends, and extended if it stops inside one or in a number."""
    limit = len(chunk) + _LONGEST_NUMBER
    while chunk[-1:] in "\r0123456789.eE+-" and len(chunk) < limit and (character := read(1)):
        chunk += character
    return chunk.replace("\r\n", "\n").replace("\r", "\n") if "\r" in chunk else chunk


def _may_go_on(error: json.JSONDecodeError) -> bool:
    """Whether more text could mend it: it is at the end, or in an unfinished string or comment."""
    if error.doc.find("\n", error.pos) >= 0:
        return False
    unfinished = error.msg.startswith("Unterminated") or error.doc.startswith(COMMENTS, error.pos)
    return unfinished or len(error.doc) - error.pos < len("\\ud800\\udc00")


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(fields := dict(pairs)) < len(pairs):
        refuse_repeats(name for name, _ in pairs)
    return fields


def refuse_repeats(names: Iterable[str], where: str = "") -> None:
    for name, count in Counter(names).items():
        if count > 1:
            raise ValueError(f"{where}more than one field is named {name[:40]!r}")


def too_long(line: int, longest: int) -> ValueError:
    return ValueError(f"line {line}: a row is over {longest >> 20} MiB, which is the limit")
