/* The C side of primitives.py, which says what each function does. None checks its bounds. */
#pragma once
#include <Python.h>
#include <errno.h>
#include <fcntl.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "gil.h"
#ifdef _WIN32
#include "kernel32.h"
#else
#include <sys/mman.h>
#include <unistd.h>
#endif

#if __BYTE_ORDER__ != __ORDER_LITTLE_ENDIAN__
#error "The compiled modules need a little-endian machine."
#endif

typedef uint8_t *Bytes;
typedef Py_ssize_t Size;

static inline Size load32(Bytes data, Size at) { uint32_t n; memcpy(&n, data + at, 4); return n; }
static inline uint64_t load64(Bytes data, Size at) { uint64_t n; memcpy(&n, data + at, 8); return n; }
static inline void store32(Bytes data, Size at, uint32_t n) { memcpy(data + at, &n, 4); }
static inline void store64(Bytes data, Size at, uint64_t n) { memcpy(data + at, &n, 8); }
static inline void zero(Bytes data, Size at, Size size) { if (size) memset(data + at, 0, size); }

static inline uint32_t low32(uint64_t n) { return n; }
static inline Size spread(uint64_t hashed, Size count) { return (hashed >> 32) * count >> 32; }
static inline uint64_t bit(uint64_t n) { return (uint64_t)1 << (n & 63); }

static inline uint64_t filter_bits(uint64_t h) {
    return bit(h) | bit(h >> 6) | bit(h >> 12) | bit(h >> 18) | bit(h >> 24);
}

static inline void prefetch(Bytes data, Size at, Size size) {
    for (Size i = 0; i < size; i += 64) __builtin_prefetch(data + at + i);
}

static inline void prefetch_run(Bytes data, Size at, Size size) {
    for (Size i = 0; i < size; i += 64) __builtin_prefetch(data + at + i, 0, 2);
}

static inline void copy(Bytes to, Size to_at, Bytes from, Size from_at, Size size) {
    if (size) memmove(to + to_at, from + from_at, size);
}

static inline Size shared_prefix(Bytes a, Size a_at, Bytes b, Size b_at, Size size) {
    Size i = 0;
    for (; i + 8 <= size; i += 8) {
        uint64_t difference = load64(a, a_at + i) ^ load64(b, b_at + i);
        if (difference) return i + __builtin_ctzll(difference) / 8;
    }
    while (i < size && a[a_at + i] == b[b_at + i]) i++;
    return i;
}

static inline Size compare(Bytes a, Size a_at, Size a_size, Bytes b, Size b_at, Size b_size) {
    Size size = a_size < b_size ? a_size : b_size, i = 0;
    for (; i + 8 <= size; i += 8) {
        uint64_t x = load64(a, a_at + i), y = load64(b, b_at + i);
        if (x != y) return __builtin_bswap64(x) < __builtin_bswap64(y) ? -1 : 1;
    }
    if (i + 4 <= size && load32(a, a_at + i) == load32(b, b_at + i)) i += 4;
    for (; i < size; i++) if (a[a_at + i] != b[b_at + i]) return a[a_at + i] - b[b_at + i];
    return a_size - b_size;
}

static inline uint64_t head(Bytes data, Size at, Size size) {
    if (size >= 8) return __builtin_bswap64(load64(data, at));
    uint64_t n = 0;
    for (Size i = 0; i < size; i++) n |= (uint64_t)data[at + i] << (56 - 8 * i);
    return n;
}

/* Yann Collet's XXH64. The xxhash package has no C interface, and a merge cannot take the GIL to
   call it. The tests hold this function equal to that package. */
static const uint64_t P1 = 0x9E3779B185EBCA87, P2 = 0xC2B2AE3D27D4EB4F, P3 = 0x165667B19E3779F9,
                      P4 = 0x85EBCA77C2B2AE63, P5 = 0x27D4EB2F165667C5;

static inline uint64_t rotate(uint64_t n, int by) { return n << by | n >> (64 - by); }
static inline uint64_t absorb(uint64_t lane, uint64_t n) { return rotate(lane + n * P2, 31) * P1; }
static inline uint64_t fold(uint64_t h, uint64_t lane) { return (h ^ absorb(0, lane)) * P1 + P4; }

static inline uint64_t xxh64(Bytes data, Size at, Size size, uint64_t seed) {
    Size end = at + size;
    uint64_t h = seed + P5;
    if (size >= 32) {
        uint64_t a = seed + P1 + P2, b = seed + P2, c = seed, d = seed - P1;
        for (; at + 32 <= end; at += 32) {
            a = absorb(a, load64(data, at));
            b = absorb(b, load64(data, at + 8));
            c = absorb(c, load64(data, at + 16));
            d = absorb(d, load64(data, at + 24));
        }
        h = rotate(a, 1) + rotate(b, 7) + rotate(c, 12) + rotate(d, 18);
        h = fold(fold(fold(fold(h, a), b), c), d);
    }
    h += size;
    for (; at + 8 <= end; at += 8) h = rotate(h ^ absorb(0, load64(data, at)), 27) * P1 + P4;
    for (; at + 4 <= end; at += 4) h = rotate(h ^ load32(data, at) * P1, 23) * P2 + P3;
    for (; at < end; at++) h = rotate(h ^ data[at] * P5, 11) * P1;
    h = (h ^ h >> 33) * P2;
    h = (h ^ h >> 29) * P3;
    return h ^ h >> 32;
}

static inline Bytes address(PyObject *owner) { return (Bytes)PyBytes_AS_STRING(owner); }

static inline Bytes mapped_address(PyObject *mapping) {
    Py_buffer view;
    if (PyObject_GetBuffer(mapping, &view, PyBUF_SIMPLE) < 0) return NULL;
    Bytes data = view.buf;
    PyBuffer_Release(&view);
    return data;
}

static inline PyObject *to_bytes(Bytes data, Size at, Size size) {
    return PyBytes_FromStringAndSize((char *)data + at, size);
}

static inline Bytes no_memory(void) { return NULL; }

static inline void *or_memory_error(void *memory) {
    if (!memory) {
        PyGILState_STATE state = PyGILState_Ensure();
        PyErr_NoMemory();
        PyGILState_Release(state);
    }
    return memory;
}

static inline Bytes resize(Bytes data, Size size) { return or_memory_error(realloc(data, size)); }

typedef struct { Bytes key, value; int32_t key_size, value_size, previous; uint32_t hashed; } Entry;

static inline Entry new_entry(Bytes key, Bytes value, Size key_size, Size value_size,
                                  Size previous, uint32_t hashed) {
    return (Entry){key, value, key_size, value_size, previous, hashed};
}

static inline Entry *new_entries(Size count) {
    return or_memory_error(count <= INT32_MAX ? malloc((count + 1) * sizeof(Entry)) : NULL);
}

static inline void prefetch_entry(Entry *entries, Size n) { __builtin_prefetch(entries + n); }

/* An entry's number, and the head of its key past the prefix that all the keys share. */
typedef struct { uint64_t head; Size number; } Ranked;

static inline int sorts_before(Entry *entries, Ranked *a, Ranked *b) {
    if (__builtin_expect(a->head != b->head, 1)) return a->head < b->head;
    Entry *x = entries + a->number, *y = entries + b->number;
    return compare(x->key, 0, x->key_size, y->key, 0, y->key_size) < 0;
}

/* qsort is several times slower, as it calls a function and then mispredicts at each comparison. */
static inline void merge_sort(Entry *entries, Ranked *items, Ranked *spare, Size count) {
    if (count < 2) return;
    Size half = count / 2;
    merge_sort(entries, items, spare, half);
    merge_sort(entries, items + half, spare, count - half);
    if (sorts_before(entries, items + half - 1, items + half)) return;
    memcpy(spare, items, half * sizeof(Ranked));
    Ranked *left = spare, *right = items + half, *out = items;
    while (left < spare + half && right < items + count) {
        Size from_right = sorts_before(entries, right, left);
        *out++ = *(from_right ? right : left);
        right += from_right;
        left += 1 - from_right;
    }
    memcpy(out, left, (spare + half - left) * sizeof(Ranked));
}

static inline int sort_entries(Entry *entries, Bytes numbers, Size count) {
    if (count < 2) return 0;
    Ranked *items = or_memory_error(malloc((count + count / 2) * sizeof(Ranked)));
    if (!items) return -1;
    Entry *first = entries + load32(numbers, 0);
    Size shared = first->key_size;
    for (Size i = 1; i < count && shared; i++) {
        Entry *other = entries + load32(numbers, 4 * i);
        if (other->key_size < shared) shared = other->key_size;
        shared = shared_prefix(first->key, 0, other->key, 0, shared);
    }
    for (Size i = 0; i < count; i++) {
        Entry *entry = entries + load32(numbers, 4 * i);
        items[i] = (Ranked){head(entry->key, shared, entry->key_size - shared), entry - entries};
    }
    merge_sort(entries, items, items + count, count);
    for (Size i = 0; i < count; i++) store32(numbers, 4 * i, items[i].number);
    free(items);
    return 0;
}

static inline Size read_at(int descriptor, Bytes data, Size at, Size size, Size offset) {
    PyThreadState *thread = release_gil_if_held();
    Size count;
    do count = pread(descriptor, data + at, size, offset); while (count < 0 && errno == EINTR);
    if (count < 0) count = -errno;
    if (thread) PyEval_RestoreThread(thread);
    return count;
}

static const Size ADVICE_BYTES = 128 << 10;

static inline Size least(Size a, Size b) { return a < b ? a : b; }

static inline int is_cached(Bytes mapping, Size at, Size size) {
    Size page = getpagesize(), end = at + size;
    unsigned char pages[512];
    for (at -= at % page; at < end; at += page * sizeof pages) {
        Size length = least(end - at, page * sizeof pages);
        if (mincore(mapping + at, length, (void *)pages) < 0) return 1;
        for (Size i = 0; i * page < length; i++) if (!(pages[i] & 1)) return 0;
    }
    return 1;
}

static inline void ask_for(Bytes mapping, Size at, Size size) {
    Size end = at + size;
    for (at -= at % getpagesize(); at < end; at += ADVICE_BYTES)
        madvise(mapping + at, least(ADVICE_BYTES, end - at), MADV_WILLNEED);
}

static inline void ask_file_for(int descriptor, Size at, Size size) {
#ifdef POSIX_FADV_WILLNEED
    for (Size end = at + size; at < end; at += ADVICE_BYTES)
        posix_fadvise(descriptor, at, least(ADVICE_BYTES, end - at), POSIX_FADV_WILLNEED);
#endif
}

static inline void touch(Bytes mapping, Size at, Size size) {
    Size page = getpagesize(), end = at + size;
    for (at -= at % page; at < end; at += page) (void)*(volatile uint8_t *)(mapping + at);
}

static inline void stream(Bytes mapping, Size at, Size size, Size around, Size around_size, int wait) {
    PyThreadState *thread = wait ? release_gil_if_held() : NULL;
    madvise(mapping + around, around_size, MADV_NORMAL);
    touch(mapping, at, size);
    madvise(mapping + around, around_size, MADV_RANDOM);
    if (thread) PyEval_RestoreThread(thread);
}

static inline void wait_for(Bytes mapping, Size at, Size size, Size asked_at, Size asked_size) {
    PyThreadState *thread = release_gil_if_held();
    ask_for(mapping, asked_at, asked_size);
    touch(mapping, at, size);
    if (thread) PyEval_RestoreThread(thread);
}

static inline void let_go(Bytes mapping, Size at, Size size) {
    madvise(mapping + at, size, MADV_DONTNEED);
}

static inline void set_readahead(int descriptor, int on) {
#ifdef POSIX_FADV_RANDOM
    posix_fadvise(descriptor, 0, 0, on ? POSIX_FADV_NORMAL : POSIX_FADV_RANDOM);
#endif
}

static inline Size write_at(int descriptor, Bytes data, Size at, Size size, Size offset) {
    Size count;
    do count = pwrite(descriptor, data + at, size, offset); while (count < 0 && errno == EINTR);
    return count < 0 ? -errno : count;
}

static inline Size write_back(int descriptor, Size offset, Size size, int wait) {
#ifdef SYNC_FILE_RANGE_WRITE
    int flags = SYNC_FILE_RANGE_WRITE | (wait ? SYNC_FILE_RANGE_WAIT_AFTER : 0);
    if (sync_file_range(descriptor, offset, size, flags) < 0) return -errno;
#endif
    return 0;
}

static inline Size nanoseconds(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec * 1000000000 + now.tv_nsec;
}
