cimport cython
from lsmkv._engine.memtable.memtable cimport Memtable
from lsmkv._engine.raw.arguments cimport checked_key, checked_value
from lsmkv._engine.raw.counters cimport Counters
from lsmkv._engine.raw.primitives cimport *
from lsmkv._engine.raw.records cimport share_gil
from lsmkv._engine.table.table_writer cimport TableWriter
from lsmkv._engine.table_build.memtable_input cimport MemtableInput

cdef Size _BATCH_BYTES, _BYTES_PER_RECORD

@cython.locals(output=TableWriter, batches=_Batches, batch=MemtableInput)
cpdef write_ingested(directory, options, holder, pairs)
cdef int _copy(MemtableInput batch, TableWriter output) except -1

@cython.final
cdef class _Batches:
    cdef object pairs
    cdef Size count
    cdef bytes last_key
    cdef bint ended
    @cython.locals(memtable=Memtable, room=Size, key=bytes, value=bytes, last=bytes)
    cdef Memtable next_batch(self)
