cimport cython
from lsmkv._engine.raw.primitives cimport *
from lsmkv._engine.raw.records cimport TOMBSTONE, Cursor
from lsmkv._engine.read.gaps cimport Gap, Gaps
from lsmkv._engine.read.view cimport View

cdef Size _STREAK

@cython.final
cdef class Scan:
    cdef Cursor _cursor
    cdef View _view
    cdef Gaps _gaps
    cdef bytes _origin, _end
    cdef bint _reverse, _with_values, _busy
    cdef Size _moment, _left
    cdef object _error, __weakref__
    @cython.locals(bound=bytes)
    cdef int _start(self, View view, Size moment, bytes low, bytes high, bint reverse) except -1
    @cython.locals(cursor=Cursor, view=View)
    cdef object _next(self)
    @cython.locals(passed=Size)
    cdef Size _skip(self, Size count) except -1
    @cython.locals(cursor=Cursor)
    cdef Cursor _advance(self)
    cdef bint _step(self, Cursor cursor) except -1
    @cython.locals(passed=Size, within=bint)
    cdef Cursor _pass_tombstones(self, Cursor cursor)
    @cython.locals(known=Gaps, gap=Gap)
    cdef int _remember(self, View view, bytes first, bytes last) except -1

cdef bytes _key(Cursor cursor)
