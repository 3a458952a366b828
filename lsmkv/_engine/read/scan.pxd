cimport cython
from lsmkv._engine.raw.arguments cimport END
from lsmkv._engine.raw.primitives cimport *
from lsmkv._engine.raw.records cimport TOMBSTONE, Cursor
from lsmkv._engine.read.tombstone_runs cimport TombstoneRuns
from lsmkv._engine.read.read_state cimport ReadState

cdef Size _LEADING_RUN, _LATER_RUN, _BYTES_PER_PAUSE, _BYTES_PER_RECORD

@cython.final
cdef class Scan:
    cdef Cursor _cursor
    cdef ReadState _read_state
    cdef TombstoneRuns _tombstone_runs
    cdef bytes _origin, _end
    cdef bint _reverse, _bounded, _with_values, _busy
    cdef Size _sequence, _left, _until_pause
    cdef object _error, __weakref__
    @cython.locals(bound=bytes)
    cdef int _start(self, ReadState read_state, Size sequence, bytes low, bytes high, bint reverse) except -1
    @cython.locals(cursor=Cursor)
    cdef inline object _next(self)
    @cython.locals(count=Size)
    cdef Size _count(self) except -1
    @cython.locals(cursor=Cursor)
    cdef inline Cursor _advance(self)
    cdef inline bint _step(self, Cursor cursor) except -1
    @cython.locals(passed=Size, within=bint)
    cdef Cursor _pass_tombstones(self, Cursor cursor)
    cdef int _remember(self, ReadState read_state, bytes first, bytes last) except -1
    cdef inline int _share_gil(self) except -1
    cdef ReadState _open_read_state(self)
