cimport cython
from lsmkv._engine.raw.buffer cimport Buffer
from lsmkv._engine.table.fence cimport Fence
from lsmkv._engine.table.frames cimport *
from lsmkv._engine.raw.primitives cimport *
from lsmkv._engine.raw.records cimport Cursor
from lsmkv._engine.table.segment cimport Segment
from lsmkv._engine.table.table_file cimport TableFile
from lsmkv._engine.raw.counters cimport Counters

cdef Size _PREFETCH_BYTES, _FEW_SEGMENTS

@cython.final
cdef class Table:
    cdef readonly TableFile file
    cdef readonly Size length, records, version
    cdef readonly dict dictionaries
    cdef public object entry
    cdef Fence root
    cdef list segments
    @cython.locals(frame=FrameReader)
    cdef Size _read_dictionary(self, Size offset, Counters counters) except -1
    @cython.locals(segment=Segment)
    cdef FrameReader find(self, bytes key, uint64_t hashed, Counters counters)
    @cython.locals(key=bytes, index=Size, end=Size)
    cdef int ask_for_indexes(self, list keys) except -1
    @cython.locals(blocks=Fence)
    cdef bint ask_for_block(self, bytes key, uint64_t hashed, Counters counters) except -1
    @cython.locals(forward=ForwardCursor, backward=BackwardCursor)
    cdef FrameReader cursor(self, bytes bound, bint reverse, Counters counters)
    cpdef Cursor merge_input(self, Counters counters)
    @cython.locals(segment=Segment)
    cdef Segment segment(self, Size index)

@cython.locals(table=Table, segment=Segment, count=Size, word_at=Size)
cdef Size count_ruled_out(tuple tables, Bytes key, Size size, uint64_t hashed) except -1

@cython.no_gc
cdef class ForwardCursor(FrameReader):
    cdef Fence root
    cdef Size segment, offset, limit, start_size
    cdef bytes start
    cdef Bytes start_key
    @cython.locals(blocks=Fence)
    cdef int seek(self, Table table, bytes start, Counters counters) except -1
    cdef bint advance(self) except -1 nogil
    cdef int _start_segment(self, Size segment) except -1 nogil

@cython.no_gc
cdef class BackwardCursor(FrameReader):
    cdef Table table
    cdef Fence blocks
    cdef Size segment, block
    cdef Buffer starts
    cdef int seek(self, Table table, bytes stop, Counters counters) except -1
    cdef bint advance(self) except -1 nogil
    cdef int _previous_block(self, bytes stop) except -1
