cimport cython
from lsmkv._engine.raw.buffer cimport Buffer
from lsmkv._engine.raw.primitives cimport *

cdef Size ABSENT

@cython.final
@cython.no_gc
cdef class Entries:
    cdef list owners
    cdef Entry *items
    cdef Size count, capacity, mask
    cdef Buffer slots
    @cython.locals(twin=Entries, number=Size, slot=Size)
    cdef Entries copy(self, Size count, Size room)
    @cython.locals(slot=Size, content=Size)
    cdef Size slot_for(self, Bytes key, Size size, uint32_t hashed) noexcept nogil
    cdef Size latest(self, Size slot) noexcept nogil
    cdef void add(self, Entry entry, Size slot) noexcept nogil
    cdef Size as_of(self, Size number, Size sequence) noexcept nogil
    cdef Size compare_key(self, Size number, Bytes key, Size size) noexcept nogil
