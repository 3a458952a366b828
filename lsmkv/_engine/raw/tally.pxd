cimport cython

@cython.final
cdef class Tally:
    cdef public Py_ssize_t reads, probes, hits, hit_probes, block_reads, read_calls, extra_probes
    cdef public Py_ssize_t merged_bytes, dropped_bytes, step_due
