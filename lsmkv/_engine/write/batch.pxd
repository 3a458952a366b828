cimport cython
from lsmkv._engine.raw.arguments cimport checked_key, checked_value
from lsmkv._engine.raw.records cimport share_gil

cdef Py_ssize_t _MIN_CHARGE, _MAX_BATCH

cdef Py_ssize_t charge_of(bytes key, bytes value) except -1
@cython.locals(charge=Py_ssize_t, count=Py_ssize_t)
cdef Py_ssize_t total_charge(dict records) except -1
cdef Py_ssize_t charged(Py_ssize_t length, bytes key, bytes value, str what) except -1

cdef class Changes:
    cdef public dict _changes
    cdef Py_ssize_t _length
    cdef object _reminder
    cdef int _forget_reminder(self) except -1
    cdef int _add(self, bytes key, bytes value) except -1
