cimport cython
from lsmkv._engine.raw.arguments cimport END, as_bytes
from lsmkv._engine.read.memtable cimport NOW
from lsmkv._engine.raw.primitives cimport *
from lsmkv._engine.read.scan cimport Scan
from lsmkv._engine.read.view cimport View, ViewHolder

cdef tuple _NEXT_BYTE

cdef class Reader:
    cdef readonly ViewHolder _holder
    cdef readonly Size _moment
    cdef object _on_many_reads
    @cython.locals(view=View, low=bytes, high=bytes, scan=Scan)
    cdef Scan _scan(self, start, stop, prefix, bint reverse, limit, bint with_values)
    @cython.locals(view=View)
    cdef bytes _get(self, key, bint want_value)
    cdef int _count_towards_step(self, View view) except -1

@cython.locals(size=Size)
cdef bytes _after_prefix(bytes prefix)
cdef Size _checked_limit(limit) except -1
