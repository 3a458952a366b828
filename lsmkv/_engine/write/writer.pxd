cimport cython
from lsmkv._engine.disk.wal cimport WalWriter
from lsmkv._engine.raw.arguments cimport checked_key, checked_value
from lsmkv._engine.raw.primitives cimport Size
from lsmkv._engine.raw.records cimport share_gil
from lsmkv._engine.memtable.memtable cimport Memtable
from lsmkv._engine.read.reader cimport Reader
from lsmkv._engine.read.read_state cimport ReadState, ReadStateHolder
from lsmkv._engine.write.batch cimport charge_of
from lsmkv._engine.state cimport StoreState, WriteLock
from lsmkv._engine.write.group_commit cimport GroupCommit, Request

cdef object _OPEN, _CLOSED, _READY, _WRITING, _BLOCKED

@cython.final
cdef class Writer:
    cdef object _directory, _worker, _options, _throttle, _link, __weakref__
    cdef StoreState _state
    cdef GroupCommit _group
    cdef ReadStateHolder _holder
    cdef WalWriter _log
    cdef Size _limit, _next_check, _logged, _failed_sync
    cdef bint _refuses_puts
    @cython.locals(charge=Size, count=Size)
    cpdef write(self, bytes key, bytes value, dict batch)
    cpdef _lead(self, Request request)
    cdef bint _needs_no_lock(self, Size charge) except -1
    cdef _write(self, bytes key, bytes value, dict batch, Size charge, Request leader)
    @cython.locals(request=Request, queue=GroupCommit, group=list)
    cdef bint _try_write(self, bytes key, bytes value, dict batch, Size charge, Request leader) except -1
    cdef bint _is_admitted(self, Size charge) except -1
    cdef bint _admit(self, Size charge, bint adds_data) except -1
    cdef _create_log(self, Memtable memtable, Size expected)
    @cython.locals(count=Size)
    cdef bint _commit(self, Memtable memtable, bytes key, bytes value, dict batch, Size charge) except -1

cdef class ReaderWriter(Reader):
    cdef public Writer _writer
