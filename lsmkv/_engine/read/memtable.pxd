cimport cython
from lsmkv._engine.raw.buffer cimport Buffer
from lsmkv._engine.raw.primitives cimport *
from lsmkv._engine.raw.records cimport TOMBSTONE, Cursor, share_gil
from lsmkv._engine.raw.tally cimport Tally
from lsmkv._engine.read.order cimport Run, RunCursor, extended
from lsmkv._engine.read.versions cimport ABSENT, Versions
from lsmkv._engine.table.merge cimport join
from lsmkv._engine.table.segment cimport hash_key

cdef Size NOW, _CHUNK_BYTES, _LONGEST_COPIED

@cython.final
cdef class Memtable:
    cdef public Size number, written
    cdef Versions versions
    cdef Size visible
    cdef Buffer chunk
    cdef Run order
    cpdef Size count(self) except -1
    cpdef int put(self, bytes key, bytes value) except -1
    cpdef int update(self, dict changes) except -1
    @cython.locals(versions=Versions)
    cdef Size find(self, bytes key, uint64_t hashed, Size moment) except -2
    cdef bytes value(self, Size number, bint whole)
    @cython.locals(number=Size)
    cpdef dict values_at(self, Size moment)
    @cython.locals(run=Run, cursor=Cursor)
    cdef Cursor cursor(self, bytes bound, bint reverse, Size moment, Tally tally)
    @cython.locals(cursor=RunCursor)
    cdef Cursor _run_cursor(self, Run run, bytes bound, bint reverse, Size moment)
    cdef int _make_room(self, Size count) except -1
    @cython.locals(hashed=uint32_t, size=Size, kept_key=Bytes, kept_value=Bytes)
    cdef int _add(self, bytes key, bytes value) except -1
    @cython.locals(chunk=Buffer)
    cdef Bytes _keep(self, bytes data) except NULL
