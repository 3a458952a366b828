cimport cython
from lsmkv._engine.raw.arguments cimport checked_key, checked_value
from lsmkv._engine.raw.buffer cimport Buffer
from lsmkv._engine.raw.counters cimport Counters
from lsmkv._engine.raw.primitives cimport *
from lsmkv._engine.raw.records cimport Cursor, Decoder, append_record, share_gil
from lsmkv._engine.table_build.sketch cimport Sketch

cdef Size _BATCH_BYTES

cdef class _CheckedPairs(Decoder):
    cdef object pairs, holder
    cdef Buffer batch
    cdef Size count
    cdef bytes last_key
    cdef bint ended
    cdef bint advance(self) except -1 nogil
    @cython.locals(batch=Buffer, key=bytes, value=bytes)
    cdef int _next_batch(self) except -1
    @cython.locals(key=bytes, last=bytes)
    cdef bytes _next_key(self, given)

cdef class _Measured(Cursor):
    cdef Cursor source
    cdef Counters counters
    cdef Sketch sketch
    cdef bint advance(self) except -1 nogil
