"""Whether a name on a command line is a workload or a trace."""

import re
import sys
from collections.abc import Callable, Mapping
from pathlib import PurePath
from typing import Any

from workloads._traces.basic_binding import is_printed
from workloads._traces.trace import Trace, read_trace
from workloads._ycsb import properties as property_files
from workloads._ycsb.workload import Workload
from workloads.text.decoding import Stream, first_text

_TRACE_SUFFIXES = {".csv", ".tsv", ".json", ".jsonl", ".ndjson", ".gz", ".bz2", ".xz", ".zst"}
_FIRST_CONTENT = re.compile(r"^[^\S\n]*([^\s#!].*)", re.MULTILINE)
_PROPERTY = re.compile(r"(?!sep=)[\w.-]+(\s*[=:]|\s+[\w.]+\s*$|\s*$)", re.IGNORECASE)


def read_source(
    source: str, properties: Mapping[str, object], progress: Callable[[int], object] | None = None
) -> Workload | Trace:
    """A built-in workload, a property file, a trace, or "-" for a trace on standard input."""
    if source == "-":
        return read_trace(sys.stdin.buffer, "standard input", properties, progress)
    is_trace = "columns" in properties or "ops" in properties
    if property_files.is_built_in(source):
        if is_trace:
            raise ValueError(f"--columns and --ops are for a trace, and {source} is a workload")
        return property_files.workload(source, **properties)
    with property_files.open_source(source) as file:  # only once, as it may be a pipe
        stream: Any = Stream(file)
        head = stream.head(property_files.MAX_FILE_BYTES + 1)
        if (
            is_trace
            or PurePath(source).suffix.lower() in _TRACE_SUFFIXES
            or not _has_properties(head)
        ):
            return read_trace(stream, source, properties, progress)
    return property_files.checked(property_files.in_file(head, source), properties)


def _has_properties(head: bytes) -> bool:
    """Whether most of the first lines look like properties. A trace's title may look like one."""
    try:
        text = first_text(head, 1 << 16).replace("\r", "\n")
    except ValueError:
        return False
    if is_printed(text.splitlines()):
        return False
    lines = _FIRST_CONTENT.findall(text)[:5]
    return "\0" in text or not lines or 2 * sum(map(bool, map(_PROPERTY.match, lines))) > len(lines)
