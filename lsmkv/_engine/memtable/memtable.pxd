cimport cython
from lsmkv._engine.raw.buffer cimport Buffer
from lsmkv._engine.raw.primitives cimport *
from lsmkv._engine.raw.records cimport TOMBSTONE, Cursor, share_gil
from lsmkv._engine.raw.counters cimport Counters
from lsmkv._engine.memtable.key_order cimport KeyOrder, KeyOrderCursor, extended
from lsmkv._engine.memtable.entries cimport ABSENT, Entries
from lsmkv._engine.table.merge cimport join
from lsmkv._engine.table.segment cimport hash_key

cdef Size LATEST, _CHUNK_BYTES, _LONGEST_COPIED

@cython.final
cdef class Memtable:
    cdef public Size number, written
    cdef Entries entries
    cdef Size visible
    cdef Buffer chunk
    cdef KeyOrder key_order
    cpdef Size count(self) except -1
    cpdef int put(self, bytes key, bytes value) except -1
    cpdef int update(self, dict changes) except -1
    @cython.locals(entries=Entries)
    cdef Size find(self, bytes key, uint64_t hashed, Size sequence) except -2
    cdef bytes value(self, Size number, bint whole)
    @cython.locals(number=Size)
    cpdef dict values_at(self, Size sequence)
    @cython.locals(key_order=KeyOrder, cursor=Cursor, older=Cursor)
    cdef Cursor cursor(self, bytes bound, bint reverse, Size sequence, Counters counters)
    @cython.locals(cursor=KeyOrderCursor)
    cdef Cursor _run_cursor(self, KeyOrder key_order, bytes bound, bint reverse, Size sequence)
    cdef int _make_room(self, Size count) except -1
    @cython.locals(hashed=uint32_t, size=Size, kept_key=Bytes, kept_value=Bytes)
    cdef int _add(self, bytes key, bytes value) except -1
    @cython.locals(chunk=Buffer)
    cdef Bytes _keep(self, bytes data) except NULL
