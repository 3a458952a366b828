/* The POSIX calls of primitives.h, on Windows. Descriptors belong to a C runtime, so the modules
   must be linked with Python's, which is the UCRT. */
#pragma once
#define WIN32_LEAN_AND_MEAN
#define NOGDI
#define NOUSER
#include <io.h>
#include <windows.h>
#undef near /* both are fields in the engine */
#undef far

static inline Py_ssize_t transfer(int descriptor, void *data, size_t size, int64_t offset, int out) {
    HANDLE file = (HANDLE)_get_osfhandle(descriptor);
    OVERLAPPED place = {.Offset = (DWORD)offset, .OffsetHigh = (DWORD)(offset >> 32)};
    DWORD count = 0, part = size < 1 << 30 ? size : 1 << 30;
    if (out ? WriteFile(file, data, part, &count, &place) : ReadFile(file, data, part, &count, &place))
        return count;
    DWORD error = GetLastError();
    if (error == ERROR_HANDLE_EOF) return 0;
    int full = error == ERROR_DISK_FULL || error == ERROR_HANDLE_DISK_FULL ||
               error == 1295; /* ERROR_DISK_QUOTA_EXCEEDED, which mingw lacks */
    errno = full ? ENOSPC : EIO;
    return -1;
}

static inline int monotonic(struct timespec *now) {
    LARGE_INTEGER count, rate;
    QueryPerformanceCounter(&count);
    QueryPerformanceFrequency(&rate);
    now->tv_sec = count.QuadPart / rate.QuadPart;
    now->tv_nsec = count.QuadPart % rate.QuadPart * 1000000000 / rate.QuadPart;
    return 0;
}

#define pread(descriptor, data, size, offset) transfer(descriptor, data, size, offset, 0)
#define pwrite(descriptor, data, size, offset) transfer(descriptor, data, size, offset, 1)
#define clock_gettime(clock, now) monotonic(now)

/* Nothing is mapped on Windows, so these only have to compile. */
#define getpagesize() 4096
#define mincore(...) (-1)
#define madvise(...) ((void)0)
