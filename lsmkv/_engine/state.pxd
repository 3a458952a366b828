cimport cython

@cython.final
cdef class WriteLock:
    cdef object lock
    cdef Py_ssize_t users

@cython.final
cdef class StoreState:
    cdef readonly str path
    cdef readonly object write_lock, reservation
    cdef public object phase, wal_state
    cdef list background_threads
    cdef object __weakref__
    cpdef bint in_background(self) except -1
    cpdef check_not_in_background(self)
    cpdef check_may_lock(self)
    cpdef check_writable(self)
    cpdef bint in_a_write(self) except -1
