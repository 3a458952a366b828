cimport cython
from lsmkv._engine.raw.buffer cimport Buffer
from lsmkv._engine.raw.primitives cimport *
from lsmkv._engine.raw.records cimport Cursor, share_gil
from lsmkv._engine.memtable.entries cimport ABSENT, Entries

cdef Size _SHORT_RUN, _LONG_SORT

@cython.final
@cython.no_gc
cdef class KeyOrder:
    cdef KeyOrder older
    cdef Size stop
    cdef Buffer numbers
    cdef Size count(self) noexcept nogil
    cdef Size number(self, Size index) noexcept nogil
    @cython.locals(number=Size)
    cdef int collect(self, Entries entries, Size start, Buffer replaced) except -1 nogil
    cdef int sort(self, Entries entries) except -1 nogil
    cdef Size count_before(self, Entries entries, Bytes key, Size size, Size low) noexcept nogil

@cython.locals(newest=KeyOrder)
cdef KeyOrder extended(KeyOrder older, Entries entries, Size stop)
@cython.locals(joined=KeyOrder, taken=Size, index=Size)
cdef KeyOrder _joined(KeyOrder newer, KeyOrder older, Entries entries)

@cython.no_gc
cdef class KeyOrderCursor(Cursor):
    cdef KeyOrder key_order
    cdef Entries entries
    cdef Size sequence, index, step
    cdef int seek(self, KeyOrder key_order, Entries entries, Size sequence, bytes bound, bint reverse) except -1
    cdef bint advance(self) except -1 nogil
    cdef void look_ahead(self, Size distance) noexcept nogil
