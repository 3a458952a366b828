cimport cython
from lsmkv._engine.raw.primitives cimport *

@cython.final
cdef class Buffer:
    cdef Bytes data
    cdef Size size, capacity
    cdef Size extend(self, Size size) except -1 nogil
    cdef void clear(self, Size keep) noexcept nogil
    cdef int append(self, Bytes data, Size at, Size size) except -1 nogil
    cdef int append32(self, uint32_t number) except -1 nogil
    cdef int append64(self, uint64_t number) except -1 nogil
