cimport cython
from lsmkv._engine.raw.arguments cimport END
from lsmkv._engine.raw.counters cimport Counters
from lsmkv._engine.raw.primitives cimport *
from lsmkv._engine.raw.records cimport Cursor
from lsmkv._engine.table.table cimport Table

cpdef bint is_deleted(list edges, bytes key) except -1

cdef class OutsideRanges(Cursor):
    cdef Cursor source
    cdef list edges
    cdef bint reverse, inside
    cdef Counters counters
    cdef Table table
    cdef Bytes edge
    cdef Size edge_size
    cdef bint advance(self) except -1 nogil
    @cython.locals(index=Size, edge=bytes)
    cdef int _cross_edge(self) except -1
    cdef int _head_for(self, bytes edge) except -1
