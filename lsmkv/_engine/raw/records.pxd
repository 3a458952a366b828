cimport cython
from lsmkv._engine.raw.buffer cimport Buffer
from lsmkv._engine.raw.primitives cimport *

cdef Size TOMBSTONE, _PUT, _DELETE, _COMPRESSED, _UNREADABLE

cdef class Cursor:
    cdef Bytes key, value
    cdef Size key_at, key_size, value_at, value_size
    cdef bint compressed
    cdef bint advance(self) except -1 nogil
    cdef Size length(self) noexcept nogil
    cdef inline void show(self, Cursor source) noexcept nogil

cdef class Decoder(Cursor):
    cdef Bytes data
    cdef Size at, end
    @cython.locals(data=Bytes, at=Size, tagged=Size, value_size=Size)
    cdef bint decode(self) noexcept nogil
    cdef void pass_keys_before(self, Bytes key, Size size) noexcept nogil

cdef int share_gil(Size count) except -1
cdef Size append_record(Buffer out, Bytes key, Size key_at, Size key_size, Bytes value,
                        Size value_at, Size value_size, bint compressed) except -1 nogil
cdef Size _write_varint(Bytes data, Size at, Size number) noexcept nogil
@cython.locals(byte=Size)
cdef Size _read_varint(Decoder decoder) noexcept nogil
