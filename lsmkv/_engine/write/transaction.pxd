cimport cython
from lsmkv._engine.memtable.memtable cimport Memtable
from lsmkv._engine.raw.arguments cimport as_bytes, checked_key, checked_value
from lsmkv._engine.read.read_state cimport ReadState, ReadStateHolder
from lsmkv._engine.read.reader cimport Reader
from lsmkv._engine.write.batch cimport charged
from lsmkv._engine.write.writer cimport ReaderWriter, Writer

cdef class PendingWrites(Reader):
    cdef ReadStateHolder _store_holder
    cdef dict _changes, _unindexed
    cdef Py_ssize_t _length
    cdef int _add(self, bytes key, bytes value) except -1
    cdef bytes _get(self, key, bint want_value)
    @cython.locals(read_state=ReadState)
    cdef ReadState _whole_state(self)
    cpdef _commit(self, Writer writer)
    @cython.locals(store=ReadState)
    cdef int _pass_on_tombstone_runs(self) except -1
    cpdef _end(self)
    cdef dict _open_changes(self)

@cython.final
cdef class TransactionScope:
    cdef ReaderWriter _store
    cdef object _kind, _steps
    cdef tuple _views
