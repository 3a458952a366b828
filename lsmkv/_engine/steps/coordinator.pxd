cimport cython

@cython.final
cdef class WriteLock:
    cdef object lock
    cdef Py_ssize_t users

@cython.final
cdef class Coordinator:
    cdef readonly str path
    cdef readonly object write_lock
    cdef public object phase, gate
    cdef object __weakref__
