cimport cython
from lsmkv._engine.table.decompressor cimport Decompressor
from lsmkv._engine.table.frames cimport FrameReader
from lsmkv._engine.read.gaps cimport Gaps
from lsmkv._engine.read.memtable cimport NOW, Memtable
from lsmkv._engine.read.versions cimport ABSENT
from lsmkv._engine.table.merge cimport join_all
from lsmkv._engine.raw.primitives cimport *
from lsmkv._engine.raw.records cimport TOMBSTONE, Cursor
from lsmkv._engine.table.segment cimport hash_key
from lsmkv._engine.table.table cimport Table, count_ruled_out
from lsmkv._engine.raw.tally cimport GETS_PER_SAMPLE, SCANS_PER_SAMPLE, ReadClock, Tally

@cython.final
cdef class View:
    cdef readonly Memtable active
    cdef readonly tuple sealed
    cdef readonly object stack
    cdef tuple tables, model_probes
    cdef Tally tally
    cdef Decompressor decompressor
    cdef Gaps gaps
    @cython.locals(memtable=Memtable, table=Table, found=FrameReader, probes=Size, timed=bint,
                   began=Size, passed=Size, overhead=Size, files=Size)
    cdef bytes get(self, bytes key, Size moment, bint want_value)
    @cython.locals(memtable=Memtable, table=Table, cursors=list, lengths=list, began=Size)
    cdef Cursor cursor(self, bytes bound, bint reverse, Size moment)
    @cython.locals(table=Table)
    cdef object known_count(self, Size moment)
    @cython.locals(memtable=Memtable, gaps=Gaps)
    cdef inherit_gaps(self, View old)
    cdef Gaps gaps_at(self, Size moment)
    cdef int remember(self, Gaps gaps) except -1
    cdef int _count_time(self, Size elapsed, Size files, Size reads) except -1
    @cython.locals(charged=Size)
    cdef inline Size _count_read(self, Size probes) except -1

@cython.final
cdef class ViewHolder:
    cdef readonly View view
    cdef readonly str name
    cdef object _forget, __weakref__
    cdef set _dependents
    cpdef View current(self)
    @cython.locals(view=View, successor=View)
    cpdef seal(self, Memtable memtable)
    @cython.locals(view=View)
    cpdef publish(self, stack, bint erases=*)
    cpdef bint swap(self, View old, View new) except -1
    cpdef adopt(self, dependent)
