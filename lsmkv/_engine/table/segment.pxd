cimport cython
from lsmkv._engine.raw.buffer cimport Buffer
from lsmkv._engine.table.fence cimport Fence
from lsmkv._engine.table.frames cimport *
from lsmkv._engine.raw.primitives cimport *
from lsmkv._engine.raw.counters cimport Counters
from lsmkv._engine.table.table_file cimport TableFile

cdef Size _EAGER_BYTES

cdef bint _next_is(FrameReader reader, bytes key) except -1
cdef uint64_t hash_key(Bytes key, Size at, Size size) noexcept nogil
cdef Size _tag(uint64_t hashed) noexcept nogil

@cython.final
cdef class HashWriter:
    cdef Size bloom_bits
    cdef Buffer hashes, places
    cdef Size count(self) noexcept nogil
    cdef int add(self, uint64_t hashed, Size block, Size at) except -1 nogil
    cdef int write_filter(self, Buffer out) except -1 nogil
    cdef int write_slots(self, Buffer out) except -1 nogil

@cython.final
cdef class Segment:
    cdef TableFile file
    cdef Fence blocks
    cdef FrameReader filter_frame
    cdef Bytes filter
    cdef bint eager
    cdef Size offset, fence_size, filter_at, filter_words, slots_at, slot_count
    cdef FrameReader _frame(self, Size offset, Size kind, Counters counters)
    @cython.locals(blocks=Fence)
    cdef Fence fence(self, Counters counters)
    cdef int ask_for_index(self, Size end) except -1
    cdef bint may_hold(self, uint64_t hashed, Counters counters) except -1
    cdef Size _fence_size(self, Counters counters) except -1
    cdef int _read_filter(self, Counters counters) except -1
    @cython.locals(reader=FrameReader, blocks=Fence)
    cdef FrameReader find(self, bytes key, uint64_t hashed, Counters counters)
    @cython.locals(reader=FrameReader, slots=FrameReader)
    cdef FrameReader _find_by_slots(self, bytes key, uint64_t hashed, Fence blocks, Counters counters)
    @cython.locals(reader=FrameReader)
    cdef FrameReader _enter(self, Fence blocks, Size block, Counters counters)
