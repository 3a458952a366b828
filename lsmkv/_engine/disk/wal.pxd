cimport cython
from lsmkv._engine.raw.buffer cimport Buffer
from lsmkv._engine.raw.primitives cimport *
from lsmkv._engine.raw.records cimport TOMBSTONE, Decoder, append_record

cdef Size _ENTRY_HEADER, _SYNC_MARK, _LINK_BYTES, _MIN_GROWTH, _MAX_GROWTH

cdef Size _checksum(Bytes data, Size at, Size size, Size number, Size offset) noexcept

@cython.final
cdef class WalWriter:
    cdef readonly object file, name
    cdef object mapping
    cdef Bytes window
    cdef Buffer entry
    cdef bint mapped, syncing
    cdef Size window_offset, offset, reserved
    cdef readonly Size number, end
    cdef int add(self, bytes key, bytes value) except -1
    cdef bint takes_without_io(self, Size length) noexcept
    cdef int commit(self) except -1
    cdef int sync(self) except -1
    cdef int mark_synced(self) except -1
    cdef int _append(self, Size size_field) except -1
    @cython.locals(done=Size, part=Size)
    cdef int _write_entry(self, Size size) except -1
    cdef int _seal_entry(self, Size size_field) except -1
    cdef int _next_entry(self) except -1
    cdef int _reserve(self, Size needed) except -1

@cython.locals(log=WalWriter)
cpdef write_wal(file, Size number, dict values)

cdef class WalReader(Decoder):
    cdef bytes content
    cdef readonly object file, link
    cdef Size number, base
    cdef readonly Size offset, data_end
    cdef int _load(self, Size size) except -1
    cdef int _apply(self, dict values) except -1
    cdef Size _entry_at(self, Size at) except -2
