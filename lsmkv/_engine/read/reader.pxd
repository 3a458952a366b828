cimport cython
from lsmkv._engine.raw.arguments cimport as_bytes
from lsmkv._engine.read.memtable cimport NOW
from lsmkv._engine.raw.primitives cimport *
from lsmkv._engine.raw.records cimport TOMBSTONE, Cursor
from lsmkv._engine.read.view cimport View, ViewHolder

cdef class Reader:
    cdef readonly ViewHolder _holder
    cdef readonly Size _moment
    cdef object _on_many_reads
    @cython.locals(view=View, low=bytes, high=bytes)
    cdef Scan _scan(self, start, stop, prefix, bint reverse, limit, bint with_values)
    @cython.locals(view=View)
    cdef bytes _get(self, key, bint want_value)
    cdef int _count_towards_step(self, View view) except -1

@cython.final
cdef class Scan:
    cdef Cursor _cursor
    cdef View _view
    cdef bytes _end
    cdef bint _reverse, _with_values, _busy
    cdef Size _left
    cdef object _error, __weakref__
    @cython.locals(cursor=Cursor)
    cdef object _next(self)
    @cython.locals(passed=Size)
    cdef Size _skip(self, Size count) except -1
    @cython.locals(cursor=Cursor)
    cdef Cursor _advance(self)
    cdef bint _within(self, Cursor cursor) except -1

cdef bytes _after_prefix(bytes prefix)
cdef Size _checked_limit(limit) except -1
