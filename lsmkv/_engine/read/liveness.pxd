cimport cython
from lsmkv._engine.raw.primitives cimport *
from lsmkv._engine.raw.records cimport TOMBSTONE, share_gil
from lsmkv._engine.raw.counters cimport Counters
from lsmkv._engine.memtable.memtable cimport LATEST, Memtable
from lsmkv._engine.memtable.entries cimport ABSENT, Entries
from lsmkv._engine.table.deleted_ranges cimport is_deleted
from lsmkv._engine.table.fence cimport Fence
from lsmkv._engine.table.frames cimport DATA, FrameReader, read_frame
from lsmkv._engine.table.segment cimport hash_key
from lsmkv._engine.table.table cimport Table

@cython.locals(memtable=Memtable, table=Table, found=FrameReader, size=Size)
cpdef Size flushed_length(tuple sealed, stack, bytes key) except -1
@cython.locals(entries=Entries, length=Size, keys=Size, number=Size)
cdef tuple _live_in(Memtable memtable, tuple newer)
@cython.locals(memtable=Memtable)
cdef bint _in_memtables(bytes key, tuple memtables) except -1

@cython.final
cdef class _Sampler:
    cdef Table table
    cdef tuple memtables, newer
    cdef list deleted_edges
    cdef Counters counters
    cdef Size span, spacing, last_block
    cdef double length, live_length, tombstone_length, records, live_records
    @cython.locals(root=Fence, segment=Size, passed=Size, at=Size, index=Size, data_bytes=Size)
    cpdef share(self, Size count, Size spacing)
    @cython.locals(blocks=Fence, block=Size, high=Size, middle=Size, odds=Size, length=Size,
                   size=Size, chance=Size)
    cdef _examine(self, Size segment, Size offset)
    cdef _count(self, FrameReader record, Size length, double weight)
    @cython.locals(table=Table)
    cdef bint _is_hidden(self, bytes key) except -1
