cimport cython
from lsmkv._engine.raw.primitives cimport *
from lsmkv._engine.raw.records cimport TOMBSTONE
from lsmkv._engine.read.versions cimport Versions

cdef Size _MOST_GAPS

@cython.final
@cython.no_gc
cdef class Gap:
    cdef bytes low, first, last, high
    cdef tuple without(self, bytes key)
    cdef Gap united(self, Gap other)

@cython.final
@cython.no_gc
cdef class Gaps:
    cdef tuple gaps
    cdef Size moment
    @cython.locals(gaps=tuple, gap=Gap)
    cdef Gaps at(self, Size moment, Versions versions)
    @cython.locals(other=Gap, start=Size, stop=Size)
    cdef Gaps adding(self, Gap gap)
    @cython.locals(gap=Gap)
    cdef Gap ahead_of(self, bytes bound, bint reverse)

@cython.locals(gap=Gap, low=Size, high=Size)
cdef Size _count_ended(tuple gaps, Bytes key, Size size) except -1
@cython.locals(gap=Gap)
cdef Size _holding(tuple gaps, Bytes key, Size size) except -2
