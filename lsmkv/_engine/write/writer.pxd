cimport cython
from lsmkv._engine.memtable.memtable cimport Memtable
from lsmkv._engine.raw.arguments cimport checked_key, checked_value
from lsmkv._engine.raw.primitives cimport Size
from lsmkv._engine.read.read_state cimport ReadState, ReadStateHolder
from lsmkv._engine.read.reader cimport Reader
from lsmkv._engine.state cimport StoreState, WriteLock
from lsmkv._engine.write.batch cimport charge_of, total_charge
from lsmkv._engine.write.committer cimport Committer
from lsmkv._engine.write.group_commit cimport GroupCommit, Request

cdef object _OPEN, _READY, _BLOCKED

@cython.final
cdef class Writer:
    cdef readonly Committer committer
    cdef object _background, _throttle, _deletes, __weakref__
    cdef ReadStateHolder _holder
    cdef StoreState _state
    cdef GroupCommit _group
    cdef Size _memtable_bytes, _budget_memtable, _budget_end
    cdef bint _refuses_puts
    @cython.locals(charge=Size, is_quick=bint)
    cpdef write(self, bytes key, bytes value, dict batch)
    cpdef check_writable(self)
    cdef write_reserved(self, dict batch)
    cpdef _lead_group(self, Request request)
    cdef inline bint _needs_no_lock(self, bytes value, Size charge) except -1
    cdef _write_under_lock(self, bytes key, bytes value, dict batch, Size charge, Request leader)
    @cython.locals(request=Request, queue=GroupCommit, group=list)
    cdef bint _try_write(self, bytes key, bytes value, dict batch, Size charge, Request leader) except -1
    cdef inline bint _commit(self, bytes key, bytes value, dict batch, Size charge) except -1
    @cython.locals(read_state=ReadState, due=bint)
    cdef bint _seal_if_due(self) except -1
    cdef inline bint _is_admitted(self, Size charge) except -1
    @cython.locals(memtable=Memtable)
    cdef inline bint _is_within_budget(self, Size charge) except -1
    cdef bint _admit(self, Size charge, bint adds_data) except -1

cdef class ReaderWriter(Reader):
    cdef public Writer _writer
