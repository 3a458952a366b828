cimport cython
from lsmkv._engine.raw.buffer cimport Buffer
from lsmkv._engine.raw.primitives cimport *

cdef Size _COLD_READS, _SAMPLE_BYTES, _FEW_PAGES, HUGE_PAGE

@cython.final
cdef class TableFile:
    cdef readonly str path
    cdef readonly Size size
    cdef object file, mapping
    cdef Bytes data
    cdef int descriptor
    cdef readonly bint mapped
    cdef Size cold, until_sample, least_remembered
    cdef Buffer verified
    cpdef bytes read(self, Size offset, Size size)
    cdef bint is_due(self, Size size) noexcept nogil
    cdef void bring_in(self, Size at, Size size, Size asked_at, Size asked_size) noexcept nogil
    cdef void read_on(self, Size at, Size size) noexcept nogil
    cdef int refuse(self, Size offset) except -1 nogil
    cdef void ask_for(self, Size at, Size size) noexcept nogil
