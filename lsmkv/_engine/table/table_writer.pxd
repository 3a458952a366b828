cimport cython
from lsmkv._engine.raw.buffer cimport Buffer
from lsmkv._engine.table.fence cimport FenceWriter
from lsmkv._engine.table.frames cimport *
from lsmkv._engine.raw.primitives cimport *
from lsmkv._engine.raw.records cimport Cursor, append_record
from lsmkv._engine.table.segment cimport HashWriter, hash_key

cdef Size _SEGMENT_BYTES, _SEGMENT_RECORDS, _WRITE_BYTES, _WRITE_BACK_LAG
cdef bytes _NONE_USED

@cython.final
cdef class TableWriter:
    cdef object file
    cdef int descriptor
    cdef Buffer out, last_key, used
    cdef dict dictionaries
    cdef FenceWriter segments, blocks
    cdef HashWriter hashes
    cdef Size block_at, segment_offset, key_at, key_size
    cdef readonly Size written, length, records
    cdef int add(self, Cursor record) except -1 nogil
    @cython.locals(number=Size)
    cdef int finish(self) except -1 nogil
    cdef int _end_data(self) except -1 nogil
    cdef int _start_dictionary(self, Cursor record) except -1 nogil
    cdef int _add_dictionary(self, Size number) except -1
    cdef int _start_block(self, Cursor first) except -1 nogil
    cdef int _end_block(self) except -1 nogil
    cdef int _end_segment(self) except -1 nogil
    cdef int _end_fence(self, FenceWriter fence) except -1 nogil
    cdef int _write(self, Size size) except -1 nogil
    cdef int _write_directly(self, Size size) except -1 nogil
    cdef int _write_through_seam(self, Size size) except -1 nogil
    cdef Size _checked(self, Size result) except -1 nogil
    cdef int _fail(self, Size number) except -1 nogil
