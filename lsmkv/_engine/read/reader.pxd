cimport cython
from lsmkv._engine.raw.arguments cimport END, as_bytes
from lsmkv._engine.memtable.memtable cimport LATEST
from lsmkv._engine.raw.primitives cimport *
from lsmkv._engine.raw.records cimport share_gil
from lsmkv._engine.read.scan cimport Scan
from lsmkv._engine.read.read_state cimport ReadState, ReadStateHolder

cdef tuple _NEXT_BYTE
cdef Size _GETS_PER_CLOCK, _DISK_NANOSECONDS, _MAX_ASKED

cdef class Reader:
    cdef readonly ReadStateHolder _holder
    cdef readonly Size _sequence
    cdef object _on_many_reads
    @cython.locals(read_state=ReadState, low=bytes, high=bytes, scan=Scan)
    cdef Scan _scan(self, start, stop, prefix, bint reverse, limit, bint with_values)
    @cython.locals(read_state=ReadState)
    cdef bytes _get(self, key, bint want_value)
    cdef ReadState _whole_state(self)
    cdef int _count_towards_step(self, ReadState read_state) except -1

@cython.locals(size=Size)
cdef bytes _after_prefix(bytes prefix)
cdef Size _checked_limit(limit) except -1
