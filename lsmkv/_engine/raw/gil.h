/* Taking and releasing the GIL, in code that runs both with it (a scan) and without it (a merge).

   Cython turns `with cython.gil`, and every error in a nogil function, into PyGILState_Ensure.
   Python 3.11 ties that call to the first interpreter that a thread has run. In a subinterpreter,
   as under mod_wsgi, it then waits for a GIL that the thread holds already, or raises its error in
   the wrong interpreter. So for 3.11 the macros below replace those calls in every compiled module:
   a thread notes its state when it releases the GIL, and takes the GIL back with that state. */
#pragma once
#include <Python.h>

#if PY_VERSION_HEX < 0x030C0000

/* For each thread, the state with which a compiled module has released the GIL, or else NULL. */
static Py_tss_t *released_state;

/* Each module has its own copy of that pointer, so the first to load leaves the key for the rest. */
static inline int share_released_state(void) {
    static Py_tss_t first = Py_tss_NEEDS_INIT;
    static const char name[] = "lsmkv.released_state";
    if (released_state) return 0;
    PyObject *shared = PyInterpreterState_GetDict(PyInterpreterState_Main());
    PyObject *capsule = shared ? PyDict_GetItemString(shared, name) : NULL;
    if (capsule) return (released_state = PyCapsule_GetPointer(capsule, name)) ? 0 : -1;
    if (!shared || PyThread_tss_create(&first)) return PyErr_NoMemory(), -1;
    capsule = PyCapsule_New(&first, name, NULL);
    int result = capsule ? PyDict_SetItemString(shared, name, capsule) : -1;
    Py_XDECREF(capsule);
    if (result == 0) released_state = &first;
    return result;
}

static inline int holds_gil(void) { return !PyThread_tss_get(released_state); }

static inline PyThreadState *release_gil(void) {
    PyThreadState *thread = PyEval_SaveThread();
    PyThread_tss_set(released_state, thread);
    return thread;
}

static inline void restore_gil(PyThreadState *thread) {
    PyThread_tss_set(released_state, NULL);
    PyEval_RestoreThread(thread);
}

static inline PyGILState_STATE ensure_gil(void) {
    if (holds_gil()) return PyGILState_LOCKED;
    restore_gil(PyThread_tss_get(released_state));
    return PyGILState_UNLOCKED;
}

static inline void undo_ensure_gil(PyGILState_STATE before) {
    if (before == PyGILState_UNLOCKED) release_gil();
}

#define PyModuleDef_Init(module) (share_released_state() < 0 ? NULL : PyModuleDef_Init(module))
#define PyEval_SaveThread release_gil
#define PyEval_RestoreThread restore_gil
#define PyGILState_Check holds_gil
#define PyGILState_Ensure ensure_gil
#define PyGILState_Release undo_ensure_gil

#else

#if PY_VERSION_HEX < 0x030D0000 /* the name has been public since Python 3.13 */
#define PyThreadState_GetUnchecked _PyThreadState_UncheckedGet
#endif

/* PyGILState_Check always says yes once a subinterpreter has existed. */
static inline int holds_gil(void) { return PyThreadState_GetUnchecked() != NULL; }

#endif

static inline PyThreadState *release_gil_if_held(void) {
    return holds_gil() ? PyEval_SaveThread() : NULL;
}
