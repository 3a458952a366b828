cimport cython

cdef Py_ssize_t GETS_PER_SAMPLE, SCANS_PER_SAMPLE, _LONGEST_PROBE

@cython.final
cdef class ReadClock:
    cdef public Py_ssize_t nanoseconds, step_due
    cdef Py_ssize_t gets_left, scans_left
    cdef bint times_get(self) noexcept
    cdef bint times_scan(self) noexcept
    cdef bint add(self, Py_ssize_t nanoseconds, Py_ssize_t files, Py_ssize_t reads) except -1

@cython.final
cdef class Counters:
    cdef public Py_ssize_t reads, probes, hits, hit_probes, block_reads, read_calls, extra_probes
    cdef public Py_ssize_t merged_bytes, dropped_bytes, step_due
    cdef public ReadClock clock
