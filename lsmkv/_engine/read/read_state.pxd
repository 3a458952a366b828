cimport cython
from lsmkv._engine.table.decompressor cimport Decompressor
from lsmkv._engine.table.frames cimport FrameReader
from lsmkv._engine.read.tombstone_runs cimport TombstoneRuns
from lsmkv._engine.memtable.memtable cimport LATEST, Memtable
from lsmkv._engine.memtable.entries cimport ABSENT
from lsmkv._engine.table.deleted_ranges cimport OutsideRanges, is_deleted
from lsmkv._engine.table.merge cimport join_all
from lsmkv._engine.raw.primitives cimport *
from lsmkv._engine.raw.records cimport TOMBSTONE, Cursor
from lsmkv._engine.table.segment cimport hash_key
from lsmkv._engine.table.table cimport Table, count_ruled_out
from lsmkv._engine.raw.counters cimport GETS_PER_SAMPLE, SCANS_PER_SAMPLE, ReadClock, Counters

@cython.final
cdef class ReadState:
    cdef readonly Memtable active
    cdef readonly tuple sealed
    cdef readonly object stack
    cdef tuple tables, model_probes
    cdef dict deleted_edges
    cdef Counters counters
    cdef Decompressor decompressor
    cdef TombstoneRuns tombstone_runs
    @cython.locals(memtable=Memtable, table=Table, found=FrameReader, probes=Size, timed=bint,
                   began=Size, passed=Size, overhead=Size, files=Size)
    cdef bytes get(self, bytes key, Size sequence, bint want_value)
    @cython.locals(memtable=Memtable, table=Table, cursors=list, lengths=list, began=Size)
    cdef Cursor cursor(self, bytes bound, bint reverse, Size sequence)
    @cython.locals(table=Table, key=bytes)
    cdef int ask_for_blocks(self, list keys) except -1
    @cython.locals(on_top=ReadState)
    cdef ReadState with_memtable(self, Memtable private)
    cdef int learn_from(self, ReadState twin) except -1
    @cython.locals(table=Table)
    cdef object known_count(self, Size sequence)
    @cython.locals(memtable=Memtable, runs=TombstoneRuns)
    cdef inherit_tombstone_runs(self, ReadState old)
    cdef TombstoneRuns tombstone_runs_at(self, Size sequence)
    cdef int remember(self, TombstoneRuns runs) except -1
    cdef int _count_time(self, Size elapsed, Size files, Size reads) except -1
    @cython.locals(charged=Size)
    cdef inline Size _count_read(self, Size probes) except -1

@cython.final
cdef class ReadStateHolder:
    cdef readonly ReadState read_state
    cdef readonly str name
    cdef object _forget, __weakref__
    cdef set _dependents
    cpdef ReadState current(self)
    @cython.locals(read_state=ReadState, successor=ReadState)
    cpdef seal(self, Memtable memtable)
    @cython.locals(read_state=ReadState)
    cpdef publish(self, stack, bint unlogged=*)
    cpdef bint swap(self, ReadState old, ReadState new) except -1
    cpdef adopt(self, dependent)
