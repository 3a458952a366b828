cimport cython
from lsmkv._engine.raw.buffer cimport Buffer
from lsmkv._engine.table.frames cimport FrameReader
from lsmkv._engine.raw.primitives cimport *

@cython.final
cdef class FenceWriter:
    cdef Buffer spans, key_ends, keys
    cdef Size count(self) noexcept nogil
    cdef int add_key(self, Bytes key, Size at, Size size) except -1 nogil
    cdef int add_span(self, Size offset, Size size) except -1 nogil
    cdef int finish(self, Buffer out) except -1 nogil
    cdef Size _key_at(self, Size index) noexcept nogil

@cython.final
cdef class Fence:
    cdef FrameReader frame
    cdef Bytes data
    cdef Size count, prefix, heads, spans, key_ends, keys, end
    cdef Size locate(self, Bytes key, Size size) noexcept nogil
    cdef Size offset(self, Size index) noexcept nogil
    cdef Size size(self, Size index) noexcept nogil
    cdef inline uint64_t _head(self, Size index) noexcept nogil
    @cython.locals(low=Size, width=Size, half=Size, below=Size, index=Size)
    cdef inline Size _last_below(self, uint64_t target) noexcept nogil
    cdef Size _break_tie(self, Size low, uint64_t target, Bytes key, Size size) noexcept nogil
    cdef bint _starts_by(self, Size index, Bytes key, Size size) noexcept nogil
