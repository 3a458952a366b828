cimport cython
from lsmkv._engine.raw.buffer cimport Buffer
from lsmkv._engine.raw.primitives cimport *
from lsmkv._engine.raw.records cimport TOMBSTONE, Cursor
from lsmkv._engine.read.memtable cimport Memtable
from lsmkv._engine.table.segment cimport hash_key
from lsmkv._engine.raw.tally cimport Tally

cdef Size _SKETCH_TOMBSTONE

cdef class Flush(Cursor):
    cdef dict values
    cdef Tally tally
    cdef Record *records
    cdef Size count, index
    cdef readonly Size total_length
    cdef uint64_t threshold
    cdef Buffer sample
    @cython.locals(key=bytes, value=bytes, index=Size)
    cdef int _collect(self) except -1
    @cython.locals(shared=Size, size=Size)
    cdef int _prepare(self) except -1 nogil
    cdef bint advance(self) except -1 nogil
