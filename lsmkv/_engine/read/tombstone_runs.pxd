cimport cython
from lsmkv._engine.raw.primitives cimport *
from lsmkv._engine.raw.records cimport TOMBSTONE, share_gil
from lsmkv._engine.memtable.entries cimport Entries

cdef Size _PAGE_EDGES, _MAX_PAGES, _MIN_SPLITS

@cython.final
@cython.no_gc
cdef class TombstoneRuns:
    cdef list pages, starts
    cdef Size sequence
    @cython.locals(runs=TombstoneRuns, number=Size, splits_left=Size)
    cdef TombstoneRuns at(self, Size sequence, Entries entries)
    cdef TombstoneRuns renumbered(self, Size sequence)
    @cython.locals(first=Size, end=Size, edges=list, before=Size, after=Size)
    cdef TombstoneRuns adding(self, bytes start, bytes stop)
    @cython.locals(edges=list, index=Size)
    cdef bytes skip(self, bytes bound, bint reverse)
    @cython.locals(place=Size, edges=list, index=Size)
    cdef TombstoneRuns _without(self, bytes key, bint split)
    @cython.locals(pages=list, starts=list, new=list, far=Size)
    cdef TombstoneRuns _replacing(self, Size first, Size end, list edges)
