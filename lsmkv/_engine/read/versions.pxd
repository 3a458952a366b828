cimport cython
from lsmkv._engine.raw.buffer cimport Buffer
from lsmkv._engine.raw.primitives cimport *

cdef Size ABSENT

@cython.final
@cython.no_gc
cdef class Versions:
    cdef list owners
    cdef Version *items
    cdef Size count, capacity, mask
    cdef Buffer slots
    @cython.locals(twin=Versions, number=Size, slot=Size)
    cdef Versions copy(self, Size count, Size room)
    @cython.locals(slot=Size, entry=Size)
    cdef Size slot_for(self, Bytes key, Size size, uint32_t hashed) noexcept nogil
    cdef Size latest(self, Size slot) noexcept nogil
    cdef void add(self, Version version, Size slot) noexcept nogil
    cdef Size as_of(self, Size number, Size moment) noexcept nogil
    cdef Size order(self, Size number, Bytes key, Size size) noexcept nogil
