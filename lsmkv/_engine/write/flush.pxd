cimport cython
from lsmkv._engine.raw.buffer cimport Buffer
from lsmkv._engine.raw.primitives cimport *
from lsmkv._engine.raw.records cimport TOMBSTONE
from lsmkv._engine.raw.tally cimport Tally
from lsmkv._engine.read.memtable cimport Memtable
from lsmkv._engine.read.order cimport Run, RunCursor
from lsmkv._engine.table.segment cimport hash_key

cdef Size _SKETCH_TOMBSTONE

cdef class Flush(RunCursor):
    cdef readonly Tally tally
    cdef readonly Size total_length
    cdef uint64_t threshold
    cdef Buffer sample
    @cython.locals(index=Size, length=Size)
    cdef int _measure(self) except -1 nogil
    cdef bint advance(self) except -1 nogil
