"""The storage engine. Nothing here is public; docs/architecture.md is the tour.

A module with a .pxd file beside it is compiled by Cython, which takes its C types from that file.
Such a module imports its compiled neighbours under `if not cython.compiled`, because the .pxd has
already bound those names to C. With no compiler, the same source runs as ordinary Python.
"""
