cimport cython
from lsmkv._engine.raw.buffer cimport Buffer
from lsmkv._engine.raw.primitives cimport *
from lsmkv._engine.raw.records cimport Decoder
from lsmkv._engine.raw.counters cimport Counters
from lsmkv._engine.table.table_file cimport HUGE_PAGE, TableFile

cdef Size FRAME_HEADER, BLOCK_BYTES, DATA, FENCE, FILTER, SLOTS, FOOTER, DICTIONARY, FOOTER_BYTES
cdef Size _MAX_READAHEAD

cdef int seal_frame(Buffer out, Size at, Size kind, Size offset) except -1 nogil

@cython.no_gc
cdef class FrameReader(Decoder):
    cdef TableFile file
    cdef Counters counters
    cdef Buffer window
    cdef Size base, near, far, readahead
    cdef bint merging, backwards
    cdef int attach(self, TableFile file, Counters counters) except -1
    cdef Size size_at(self, Size offset) except -1 nogil
    @cython.locals(once=bint)
    cdef int enter(self, Size offset, Size size, Size kind) except -1 nogil
    cdef int next_record(self) except -1 nogil
    cdef int _fetch(self, Size offset, Size size) except -1 nogil
    @cython.locals(streaming=bint)
    cdef int _move(self, Size offset, Size size) except -1 nogil
    cdef Size _read(self, Size start, Size stop, Size needed) except -1 nogil
    cdef int _read_failed(self, Size error, Size offset) except -1 nogil

@cython.locals(frame=FrameReader)
cdef Size frame_size(TableFile file, Counters counters, Size offset) except -1
@cython.locals(frame=FrameReader)
cdef FrameReader read_frame(TableFile file, Counters counters, Size offset, Size size, Size kind)
