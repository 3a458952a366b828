cdef Py_ssize_t _MAX_KEY, _MAX_VALUE
cdef bytes END

cpdef bytes as_bytes(object data, str what)
cpdef bytes checked_key(object key)
cpdef bytes checked_value(object value)
cdef bytes _within(object data, str what, Py_ssize_t limit, str limit_name)
cdef object _as_view(object data, str what)
