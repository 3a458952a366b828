cimport cython
from lsmkv._engine.disk.wal cimport WalWriter
from lsmkv._engine.memtable.memtable cimport Memtable
from lsmkv._engine.raw.primitives cimport Size
from lsmkv._engine.raw.records cimport share_gil
from lsmkv._engine.read.read_state cimport ReadStateHolder
from lsmkv._engine.state cimport StoreState

cdef object _OPEN, _CLOSED, _READY, _WRITING, _BLOCKED

@cython.final
cdef class Committer:
    cdef object _directory, _options, _link
    cdef ReadStateHolder _holder
    cdef StoreState _state
    cdef WalWriter _wal
    cdef Size _last_begun, _failed_sync
    @cython.locals(count=Size, memtable=Memtable)
    cdef bint commit(self, bytes key, bytes value, dict batch, Size charge) except -1
    cdef bint commits_without_io(self, Size charge) noexcept
    cpdef bint active_is_used(self) except -1
