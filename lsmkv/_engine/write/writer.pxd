cimport cython
from lsmkv._engine.raw.arguments cimport checked_key, checked_value
from lsmkv._engine.disk.log cimport LogWriter
from lsmkv._engine.read.memtable cimport Memtable
from lsmkv._engine.raw.primitives cimport Size
from lsmkv._engine.read.reader cimport Reader
from lsmkv._engine.read.view cimport View, ViewHolder

cdef Size _LEAST_CHARGE, _MAX_BATCH

cdef Size _charge(bytes key, bytes value) except -1

@cython.final
cdef class CountedLock:
    cdef object lock
    cdef Size users

@cython.final
cdef class Writer:
    cdef readonly object lock, refusal
    cdef object _directory, _worker, _options
    cdef ViewHolder _holder
    cdef LogWriter _log
    cdef Size _limit, _next_check
    cdef bint _committing
    @cython.locals(memtable=Memtable, pauses=Size, unchecked=bint)
    cpdef write(self, bytes key, bytes value, dict batch)
    @cython.locals(charge=Size)
    cdef int _commit(self, Memtable memtable, bytes key, bytes value, dict batch) except -1
    cdef bint _needs_no_lock(self, Size charge) except -1
    cdef bint _admit(self, Size pauses) except -1
    @cython.locals(link=tuple)
    cdef LogWriter _create_log(self, Size number)

cdef class ReaderWriter(Reader):
    cdef public Writer _writer

cdef class Changes:
    cdef public dict _changes
    cdef Size _length
    cdef int _add(self, bytes key, bytes value) except -1
