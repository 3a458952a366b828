cimport cython
from lsmkv._engine.raw.buffer cimport Buffer
from lsmkv._engine.raw.primitives cimport *
from lsmkv._engine.raw.records cimport TOMBSTONE, share_gil
from lsmkv._engine.raw.counters cimport Counters
from lsmkv._engine.memtable.memtable cimport Memtable
from lsmkv._engine.memtable.key_order cimport KeyOrder, KeyOrderCursor
from lsmkv._engine.memtable.entries cimport Entries
from lsmkv._engine.table_build.sketch cimport Sketch

cdef Size _SHORTEST_VALUE

cdef class MemtableInput(KeyOrderCursor):
    cdef readonly Counters counters
    cdef readonly Size total_length
    cdef readonly Sketch sketch
    cdef readonly dict dictionaries
    cdef Buffer packed, places
    @cython.locals(numbers=Buffer, index=Size, length=Size, size=Size, number=Size, dictionary=Size)
    cdef _compress(self, compressor)
    cdef Size _place(self, Size number) noexcept nogil
    @cython.locals(index=Size, length=Size, place=Size, size=Size)
    cdef int _measure(self) except -1 nogil
    cdef bint advance(self) except -1 nogil

@cython.locals(at=Size)
cpdef list _values(Entries entries, Buffer numbers, Size stride)
