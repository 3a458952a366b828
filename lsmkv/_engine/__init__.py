"""The storage engine. Nothing here is public; docs/architecture.md is the tour.

A table is an SSTable, a WAL is a write-ahead log, and a step is a flush together with the
compaction that it triggers. A write commits, and a step's manifest is installed.

A module with a .pxd file beside it is compiled by Cython, which takes its C types from that file.
Such a module imports its compiled neighbours under `if not cython.compiled`, because the .pxd has
already bound those names to C. With no compiler, the same source runs as ordinary Python.
"""

import sys

if not getattr(sys, "_is_gil_enabled", lambda: True)():
    raise ImportError(
        "lsmkv relies on the GIL, which is off in this free-threaded Python: "
        "run it with PYTHON_GIL=1 or -X gil=1"
    )
