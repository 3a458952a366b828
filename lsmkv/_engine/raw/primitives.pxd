from libc.stdint cimport int32_t, uint32_t, uint64_t

cdef extern from "primitives.h" nogil:
    ctypedef unsigned char *Bytes
    ctypedef Py_ssize_t Size
    ctypedef struct Entry:
        Bytes key
        Bytes value
        int32_t key_size
        int32_t value_size
        int32_t previous
        uint32_t hashed

    Size load32(Bytes, Size)
    uint64_t load64(Bytes, Size)
    void store32(Bytes, Size, uint32_t)
    void store64(Bytes, Size, uint64_t)
    Size nanoseconds()
    uint32_t low32(uint64_t)
    Size spread(uint64_t, Size)
    uint64_t filter_bits(uint64_t)
    void prefetch(Bytes, Size, Size)
    void prefetch_run(Bytes, Size, Size)
    void zero(Bytes, Size, Size)
    void copy(Bytes, Size, Bytes, Size, Size)
    Size shared_prefix(Bytes, Size, Bytes, Size, Size)
    Size compare(Bytes, Size, Size, Bytes, Size, Size)
    uint64_t head(Bytes, Size, Size)
    uint64_t xxh64(Bytes, Size, Size, uint64_t)
    Bytes no_memory()
    Bytes resize(Bytes, Size) except NULL
    void release "free"(void *)
    Entry new_entry(Bytes, Bytes, Size, Size, Size, uint32_t)
    Entry *new_entries(Size) except NULL
    void prefetch_entry(Entry *, Size)
    int sort_entries(Entry *, Bytes, Size) except -1
    Size read_at(int, Bytes, Size, Size, Size)
    bint is_cached(Bytes, Size, Size)
    void ask_for(Bytes, Size, Size)
    void ask_file_for(int, Size, Size)
    void wait_for(Bytes, Size, Size, Size, Size)
    void stream(Bytes, Size, Size, Size, Size, bint)
    void let_go(Bytes, Size, Size)
    void set_readahead(int, bint)
    Size write_at(int, Bytes, Size, Size, Size)
    Size write_back(int, Size, Size, bint)

cdef extern from "primitives.h":
    Bytes address(bytes)
    Bytes mapped_address(object) except NULL
    bytes to_bytes(Bytes, Size, Size)
