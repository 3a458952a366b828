cimport cython

@cython.final
cdef class Request:
    cdef readonly dict records
    cdef readonly Py_ssize_t charge
    cdef bint done
    cdef object latch, thread
    cdef int wake(self) except -1

@cython.final
cdef class GroupCommit:
    cdef list _queue
    cdef Py_ssize_t _expected
    @cython.locals(leader=Request)
    cdef int write(self, Request request, commit) except -1
    cdef list gather(self, Request leader)
    @cython.locals(request=Request)
    cdef int finish(self, list group) except -1
    cdef int _remove(self, list requests) except -1
    @cython.locals(leader=Request)
    cdef int _wake_leader(self) except -1
