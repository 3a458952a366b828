cimport cython
from lsmkv._engine.raw.primitives cimport *
from lsmkv._engine.raw.records cimport TOMBSTONE, Cursor
from lsmkv._engine.table.table_writer cimport TableWriter
from lsmkv._engine.raw.counters cimport Counters

cdef Size _SLICE_BYTES

@cython.no_gc
cdef class Pair(Cursor):
    cdef Cursor newer, older
    cdef Counters counters
    cdef Size direction, order
    cdef bint newer_left, older_left
    cdef bint advance(self) except -1 nogil

@cython.locals(pair=Pair)
cdef Cursor join(Cursor newer, Cursor older, bint reverse, Counters counters)
@cython.locals(split=Size, last=Size, surplus=Size)
cdef Cursor _join_range(list cursors, list lengths, Size start, Size stop, bint reverse, Counters counters)
cpdef Cursor join_all(list cursors, list lengths, bint reverse, Counters counters)

cdef class Unhidden(Pair):
    cdef bint advance(self) except -1 nogil

@cython.locals(pair=Unhidden)
cpdef Cursor unhidden(Cursor older, Cursor newer, Counters counters)

@cython.final
cdef class Merge:
    cdef Cursor source
    cdef Counters counters
    cdef readonly TableWriter output
    cdef public bint cancelled
    cdef bint drop_tombstones
    cdef bint _run_until(self, Size goal) except -1 nogil
