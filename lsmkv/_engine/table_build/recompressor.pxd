cimport cython
from lsmkv._engine.raw.primitives cimport *
from lsmkv._engine.raw.records cimport TOMBSTONE, Cursor
from lsmkv._engine.raw.counters cimport Counters
from lsmkv._engine.memtable.memtable cimport Memtable
from lsmkv._engine.table.decompressor cimport Decompressor
from lsmkv._engine.table_build.memtable_input cimport MemtableInput

cdef Size _BATCH_BYTES, _BYTES_PER_RECORD

cdef class Recompressor(Cursor):
    cdef Cursor source
    cdef Decompressor decompressor
    cdef object compressor
    cdef Counters counters
    cdef readonly dict dictionaries
    cdef MemtableInput batch
    cdef bint more
    cdef bint advance(self) except -1 nogil
    cdef int _next_batch(self) except -1
    @cython.locals(source=Cursor, memtable=Memtable, room=Size)
    cdef Memtable _expand(self)
