cimport cython
from lsmkv._engine.raw.buffer cimport Buffer
from lsmkv._engine.raw.primitives cimport *
from lsmkv._engine.raw.records cimport Cursor, share_gil
from lsmkv._engine.read.versions cimport ABSENT, Versions

cdef Size _SHORT_RUN, _LONG_SORT

@cython.final
@cython.no_gc
cdef class Run:
    cdef Run older
    cdef Size stop
    cdef Buffer numbers
    cdef Size count(self) noexcept nogil
    cdef Size number(self, Size index) noexcept nogil
    @cython.locals(number=Size)
    cdef int collect(self, Versions versions, Size start, Buffer replaced) except -1 nogil
    cdef int sort(self, Versions versions) except -1 nogil
    cdef Size count_before(self, Versions versions, Bytes key, Size size, Size low) noexcept nogil

@cython.locals(run=Run)
cdef Run extended(Run older, Versions versions, Size stop)
@cython.locals(run=Run, taken=Size, index=Size)
cdef Run _joined(Run newer, Run older, Versions versions)

@cython.no_gc
cdef class RunCursor(Cursor):
    cdef Run run
    cdef Versions versions
    cdef Size moment, index, step
    cdef int seek(self, Run run, Versions versions, Size moment, bytes bound, bint reverse) except -1
    cdef bint advance(self) except -1 nogil
    cdef void look_ahead(self, Size distance) noexcept nogil
