cimport cython
from lsmkv._engine.raw.primitives cimport *
from lsmkv._engine.raw.records cimport TOMBSTONE, share_gil
from lsmkv._engine.read.versions cimport Versions

cdef Size _PAGE_EDGES, _MOST_PAGES, _LEAST_SPLITS

@cython.final
@cython.no_gc
cdef class Gaps:
    cdef list pages, starts
    cdef Size moment
    @cython.locals(gaps=Gaps, number=Size, splits_left=Size)
    cdef Gaps at(self, Size moment, Versions versions)
    cdef Gaps for_next_memtable(self)
    @cython.locals(first=Size, end=Size, edges=list, before=Size, after=Size)
    cdef Gaps adding(self, bytes start, bytes stop)
    @cython.locals(edges=list, index=Size)
    cdef bytes skip(self, bytes bound, bint reverse)
    @cython.locals(place=Size, edges=list, index=Size)
    cdef Gaps _without(self, bytes key, bint split)
    @cython.locals(pages=list, starts=list, new=list, far=Size)
    cdef Gaps _replacing(self, Size first, Size end, list edges)
