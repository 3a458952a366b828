cimport cython
from lsmkv._engine.raw.primitives cimport *
from lsmkv._engine.raw.records cimport TOMBSTONE, share_gil
from lsmkv._engine.read.versions cimport Versions

cdef Size _MOST_EDGES

@cython.final
@cython.no_gc
cdef class Gaps:
    cdef list edges
    cdef Size moment
    @cython.locals(edges=list, index=Size)
    cdef Gaps at(self, Size moment, Versions versions)
    @cython.locals(before=Size, after=Size)
    cdef Gaps adding(self, bytes start, bytes stop)
    @cython.locals(index=Size)
    cdef bytes skip(self, bytes bound, bint reverse)
