cimport cython
from lsmkv._engine.raw.buffer cimport Buffer
from lsmkv._engine.raw.primitives cimport *
from lsmkv._engine.raw.records cimport Decoder
from lsmkv._engine.raw.tally cimport Tally

cdef Size FRAME_HEADER, BLOCK_BYTES, DATA, FENCE, FILTER, SLOTS, FOOTER, FOOTER_BYTES, _MAX_READAHEAD

cdef int seal_frame(Buffer out, Size at, Size kind, Size offset) except -1 nogil

@cython.final
cdef class TableFile:
    cdef readonly str path
    cdef readonly Size size
    cdef object file, mapping
    cdef Bytes data
    cdef int descriptor
    cdef bint mapped
    cdef Buffer verified
    cdef int refuse(self, Size offset) except -1 nogil

cdef class FrameReader(Decoder):
    cdef TableFile file
    cdef Tally tally
    cdef Buffer window
    cdef Size base, readahead
    cdef bint trusting
    cdef int attach(self, TableFile file, Tally tally) except -1
    cdef Size size_at(self, Size offset) except -1 nogil
    @cython.locals(once=bint)
    cdef int enter(self, Size offset, Size size, Size kind) except -1 nogil
    cdef int next_record(self) except -1 nogil
    cdef int _fetch(self, Size offset, Size size) except -1 nogil
    cdef int _read(self, Size offset, Size size) except -1 nogil
    cdef int _read_failed(self, Size error, Size offset) except -1 nogil

@cython.locals(frame=FrameReader)
cdef FrameReader read_frame(TableFile file, Tally tally, Size offset, Size kind)
