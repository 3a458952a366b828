"""From a letter or a Java property file, and overrides, to a checked Workload."""

import difflib
import os
import re
import warnings
from collections.abc import Callable, Mapping
from dataclasses import fields
from typing import IO, Any

import javaproperties

from workloads._ycsb.workload import MAX_RECORD_BYTES, Workload
from workloads.text.decoding import first_text

MAX_FILE_BYTES = 1 << 20

_COMMON = {
    "recordcount": 1000,
    "operationcount": 1000,
    "requestdistribution": "zipfian",
    "readproportion": 0,
    "updateproportion": 0,
}
# A to F are those of Cooper et al., "Benchmarking Cloud Serving Systems with YCSB", SoCC 2010.
_BUILT_IN: dict[str, dict[str, object]] = {
    "a": {"readproportion": 0.5, "updateproportion": 0.5},
    "b": {"readproportion": 0.95, "updateproportion": 0.05},
    "c": {"readproportion": 1},
    "d": {"readproportion": 0.95, "insertproportion": 0.05, "requestdistribution": "latest"},
    "e": {"scanproportion": 0.95, "insertproportion": 0.05, "maxscanlength": 100},
    "f": {"readproportion": 0.5, "readmodifywriteproportion": 0.5},
    "shifting": {
        "recordcount": 10_000,
        "operationcount": 1_000_000,
        "fieldcount": 1,  # small records, so that a merge is over well within a phase of reads
        "requestdistribution": "uniform",
        "insertproportion": 1,
        "readphases": "0.01,0.99,0.01,0.99",
    },
}

_CORE_CLASS = "site.ycsb.workloads.CoreWorkload"
_CORE_NAMES = ("coreworkload", "core")  # in any package, and as go-ycsb names it
_WORD_BREAKS = re.compile(r"[-_.]")


def _boolean(text: str) -> bool:
    return bool(["false", "true"].index(text.lower()))


def parse_boolean(name: str, text: str) -> bool:
    if text.lower() not in ("false", "true"):
        raise ValueError(f"{name} must be true or false, not {text!r}")
    return _boolean(text)


def _shares(text: str) -> tuple[float, ...]:
    return tuple(map(float, text.split(","))) if text else ()


_PARSERS: dict[object, tuple[Callable[[str], Any], str]] = {
    int: (int, "a whole number, such as 1000"),
    int | None: (int, "a whole number, such as 1000"),
    float: (float, "a number, such as 0.5"),
    bool: (_boolean, "true or false"),
    tuple[float, ...]: (_shares, "numbers with commas between them, such as 0.1,0.9"),
    str: (str, "text"),
}
_FIELDS = {spec.name.replace("_", "."): spec for spec in fields(Workload)}


def workload(source: str | os.PathLike[str], /, **overrides: object) -> Workload:
    """Return the Workload "a" to "f", "shifting", or the one in a YCSB property file.

    `overrides` are properties, as text or as Python values, and take the place of the source's.
    `Workload` lists them. Raises FileNotFoundError if `source` is neither built in nor a file, and
    ValueError for a bad value or a name that looks misspelt. It warns of other unknown properties.

    >>> import workloads
    >>> workloads.workload("b", recordcount=500).readproportion
    0.95
    """
    if isinstance(source, str) and is_built_in(source):
        return checked(_COMMON | _BUILT_IN[source.lower()], overrides)
    with open_source(source) as file:
        return checked(in_file(file.read(MAX_FILE_BYTES + 1), source), overrides)


def is_built_in(name: str) -> bool:
    return name.lower() in _BUILT_IN


def checked(given: Mapping[str, object], overrides: Mapping[str, object]) -> Workload:
    properties = by_plain_name(given) | by_plain_name(overrides)
    kind = _unquoted(properties.pop("workload", _CORE_CLASS))
    if kind.rpartition(".")[2].lower() not in _CORE_NAMES:
        raise ValueError(f"workload must be core or {_CORE_CLASS}; {kind!r} is not supported")
    if ignored := [name for name in properties if name not in _FIELDS]:
        for name in ignored:
            _refuse_if_misspelt(name)
        names = ", ".join(map(_with_hint, ignored))
        warnings.warn(f"ignored, as these properties do not apply here: {names}", stacklevel=3)
    known = (name for name in properties if name in _FIELDS)
    parsed = Workload(**{_FIELDS[name].name: _parse(name, properties[name]) for name in known})
    if parsed.fieldlengthdistribution == "histogram":
        read_histogram(parsed)  # so that a bad file is refused before a store is made
    return parsed


def read_histogram(workload: Workload) -> dict[int, int]:
    """The weight of each field length, from "BlockSize N" and then lines of "bucket count"."""
    path = workload.fieldlengthhistogram
    where = f"fieldlengthhistogram {path}"
    try:
        with open(path, "rb") as file:
            lines = _decoded(file.read(MAX_FILE_BYTES + 1), path).lower().splitlines()
    except OSError as error:
        raise ValueError(f"{where}: {error.strerror}") from None
    rows = [cells for line in lines if (cells := re.findall(r'[^\s,;"]+', line))]
    if not rows or rows[0][0] != "blocksize":
        raise ValueError(f"{where}: the first line must be BlockSize and a number of bytes")
    rows[0][0] = "0"
    for row in rows:
        if len(row) != 2 or not "".join(row).isdecimal():
            raise ValueError(f"{where}: expected two whole numbers, not {' '.join(row)!r}")
    block = int(rows[0][1])
    weights = {(int(bucket) + 1) * block: int(count) for bucket, count in rows[1:] if int(count)}
    if not weights:
        raise ValueError(f"{where}: no bucket has a count")
    if max(weights) * workload.fieldcount > MAX_RECORD_BYTES:
        raise ValueError(f"{where}: a record could exceed {MAX_RECORD_BYTES:,} bytes")
    return weights


def _decoded(data: bytes, path: str | os.PathLike[str]) -> str:
    """A small text file, in any encoding that Windows saves."""
    try:
        text = first_text(data, MAX_FILE_BYTES + 1)
    except ValueError as error:
        raise ValueError(f"{path} is not a text file: {error}") from None
    if max(len(data), len(text)) > MAX_FILE_BYTES:
        raise ValueError(f"{path} is over {MAX_FILE_BYTES:,} bytes, too large for a workload")
    if "\0" in text:
        raise ValueError(f"{path} is not a text file")
    return text


def open_source(source: str | os.PathLike[str]) -> IO[bytes]:
    try:
        return open(os.fspath(source), "rb")
    except (FileNotFoundError, IsADirectoryError):
        raise FileNotFoundError(
            f"no workload {os.fspath(source)!r}: give one of {', '.join(_BUILT_IN)}, "
            "or the path of a YCSB property file"
        ) from None


def in_file(data: bytes, source: str | os.PathLike[str]) -> Mapping[str, object]:
    try:
        return javaproperties.loads(_decoded(data, source))
    except javaproperties.InvalidUEscapeError as error:
        raise ValueError(f"{source}: {error}; write a backslash as \\\\") from None


def by_plain_name(properties: Mapping[str, object]) -> dict[str, str]:
    plain = {}
    for written, value in properties.items():
        name = written.strip().lower()
        if name.replace("_", ".") in _FIELDS:
            name = name.replace("_", ".")
        text = ",".join(map(str, value)) if isinstance(value, list | tuple) else str(value)
        plain[name] = text.strip()
    return plain


def _with_hint(name: str) -> str:
    """A plural such as `operations` may be a port's own property, or a guess at one of ours."""
    ours = name.removesuffix("s") + "count"
    return f"{name} (did you mean {ours}?)" if name.endswith("s") and ours in _FIELDS else name


def _refuse_if_misspelt(name: str) -> None:
    for ours in (*_FIELDS, "workload"):
        if _is_misspelling(_WORD_BREAKS.sub("", name), _WORD_BREAKS.sub("", ours)):
            raise ValueError(f"unknown property {name!r}; did you mean {ours}?")


def _is_misspelling(name: str, ours: str) -> bool:
    """Whether a slip of the fingers explains it. Other ports have names that are nearly as close,
    such as upsertproportion, readcount, fieldlength2 and target_db.
    """
    if abs(len(name) - len(ours)) > 2 or re.search(r"\d", name) or name[:-2] == ours:
        return False
    matches = difflib.SequenceMatcher(None, name, ours).get_matching_blocks()
    # A wrong letter, or a swap of two, leaves one letter unmatched in each name.
    unmatched = len(name) + len(ours) - 2 * sum(match.size for match in matches)
    return unmatched <= (2 if name[0] == ours[0] else 1)


def _unquoted(word: str) -> str:
    """Some ports keep their workloads in TOML, which quotes its words."""
    return word.strip('"')


def _parse(name: str, text: str) -> Any:
    spec = _FIELDS[name]
    parse, expected = _PARSERS[spec.type]
    try:
        is_free_text = spec.type is str and "choices" not in spec.metadata
        return parse(text if is_free_text else _unquoted(text).lower())
    except ValueError:
        raise ValueError(f"{name} must be {expected}, not {text!r}") from None
