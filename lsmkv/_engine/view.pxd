cimport cython
from lsmkv._engine.frames cimport FrameReader
from lsmkv._engine.memtable cimport ABSENT, NOW, Memtable, MemtableCursor
from lsmkv._engine.merge cimport join, join_all
from lsmkv._engine.primitives cimport *
from lsmkv._engine.records cimport TOMBSTONE, Cursor
from lsmkv._engine.segment cimport hash_key
from lsmkv._engine.table cimport Table
from lsmkv._engine.tally cimport Tally

@cython.final
cdef class View:
    cdef readonly Memtable active
    cdef readonly tuple sealed
    cdef readonly object stack
    cdef tuple tables
    cdef Tally tally
    @cython.locals(memtable=Memtable, table=Table, found=FrameReader, value=object, probes=Size)
    cdef bytes get(self, bytes key, Size moment, bint want_value)
    @cython.locals(memtable=Memtable, table=Table, cursors=list, lengths=list)
    cdef Cursor cursor(self, bytes low, bytes high, bint reverse, Size moment)

@cython.final
cdef class ViewHolder:
    cdef readonly View view
    cdef readonly str name
    cdef object _lock, _forget, __weakref__
    cdef set _dependents
    cpdef View current(self)
    cpdef adopt(self, dependent)
