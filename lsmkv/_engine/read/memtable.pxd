cimport cython
from lsmkv._engine.raw.primitives cimport *
from lsmkv._engine.raw.records cimport TOMBSTONE, Cursor

cdef Size NOW
cdef object ABSENT, _lock

@cython.final
cdef class Memtable:
    cdef readonly dict values
    cdef public Size number, written, epoch
    cdef public bint barrier, claimed
    cdef dict history
    cdef object keys
    cpdef Size count(self) except -1
    cdef int put(self, bytes key, bytes value) except -1
    cpdef int update(self, dict changes) except -1
    cpdef Size moment(self) except -1
    @cython.locals(change=tuple)
    cpdef object get(self, bytes key, Size moment)
    cdef list keys_between(self, bytes low, bytes high, bint reverse, Size count)
    cdef int _remember(self, bytes key) except -1

cdef class MemtableCursor(Cursor):
    cdef Memtable memtable
    cdef Size moment, index, wanted
    cdef bytes low, high, current_key, current_value
    cdef bint reverse
    cdef list keys
    cdef bint advance(self) except -1 nogil
    cdef bint _advance(self) except -1
    cdef int _fetch(self) except -1
