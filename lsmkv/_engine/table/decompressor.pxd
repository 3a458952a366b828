cimport cython
from lsmkv._engine.raw.primitives cimport *
from lsmkv._engine.raw.records cimport Cursor

cdef bytes _MAGIC

@cython.final
cdef class Decompressor:
    cdef readonly dict dictionaries
    cdef str path
    cdef dict idle
    @cython.locals(number=Size, idle=list)
    cdef bytes value(self, Cursor record)
    cdef bytes frame(self, Cursor record)
