cimport cython
from lsmkv._engine.raw.buffer cimport Buffer
from lsmkv._engine.raw.primitives cimport *
from lsmkv._engine.table.segment cimport hash_key

cdef Size _ITEM_BYTES, _MAX_SAMPLE_BYTES, _TOMBSTONE_BIT

@cython.final
cdef class Sketch:
    cdef uint64_t threshold
    cdef Buffer sample
    cdef int add(self, Bytes key, Size at, Size size, Size length, bint is_tombstone) except -1 nogil
    @cython.locals(data=Bytes, kept=Size, index=Size)
    cdef void _halve(self) noexcept nogil
