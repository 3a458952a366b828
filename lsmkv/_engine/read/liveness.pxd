cimport cython
from lsmkv._engine.raw.primitives cimport *
from lsmkv._engine.raw.records cimport TOMBSTONE
from lsmkv._engine.raw.tally cimport Tally
from lsmkv._engine.read.memtable cimport NOW, Memtable
from lsmkv._engine.read.versions cimport ABSENT, Versions
from lsmkv._engine.table.fence cimport Fence
from lsmkv._engine.table.frames cimport BLOCK_BYTES, DATA, FrameReader
from lsmkv._engine.table.segment cimport hash_key
from lsmkv._engine.table.table cimport Table

@cython.locals(versions=Versions, live=Size, number=Size)
cdef Size _live_in(Memtable memtable, tuple newer) except -1
@cython.locals(memtable=Memtable)
cdef bint _in_memtables(bytes key, tuple memtables) except -1
@cython.locals(text=bytes)
cdef double _chance(Size index) except -1

@cython.final
cdef class _Sampler:
    cdef Table table
    cdef tuple memtables, newer, erased
    cdef Tally tally
    cdef Size spacing, block_offset
    cdef double seen, live, tombstones
    @cython.locals(root=Fence, segment=Size, passed=Size, at=Size, index=Size, data_bytes=Size)
    cpdef share(self, Size count, Size spacing)
    @cython.locals(blocks=Fence, block=Size, high=Size, middle=Size)
    cdef int _examine(self, Size segment, Size offset) except -1
    @cython.locals(reader=FrameReader, hashed=Size)
    cdef int _read(self, Size offset, Size size) except -1
    cdef int _count(self, FrameReader record, double weight) except -1
    @cython.locals(table=Table)
    cdef bint _is_hidden(self, bytes key) except -1
