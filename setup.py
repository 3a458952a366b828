"""Compiles each engine module that has a .pxd file. If any fails, all of them run as Python.

With LSMKV_NO_COMPILE=1 it compiles nothing, and leaves what is compiled already as it is.
"""

import gc
import multiprocessing
import os
import sys
from pathlib import Path

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import BaseError, CCompilerError

ENGINE = Path("lsmkv", "_engine")

# Other start methods would run this file again in each child.
THREADS = os.cpu_count() if multiprocessing.get_start_method() == "fork" else 0

DIRECTIVES = {
    "language_level": 3,
    "annotation_typing": False,  # annotations are for mypy; C types come from the .pxd files
    "infer_types": True,
    "cdivision": True,
    "binding": False,  # plain method descriptors are quicker to call
    "embedsignature": True,
    "embedsignature.format": "clinic",
    "auto_pickle": False,
}

# No debug information halves the build time. Offsets from damaged files may overflow.
FLAGS = ["-g0", "-fwrapv"]


def optimization(types):
    """-O2 takes nearly twice as long to compile, and pays only in loops that are pure C."""
    return ["-O2"] if "nogil" in types.read_text() else ["-O1", "-finline-small-functions"]


def translate_to_c(extensions):
    """Only a build calls this, so that reading the package's metadata is quick."""
    from Cython.Build import cythonize

    gc.set_threshold(100_000)  # Cython makes many objects, and little garbage
    translated = cythonize(
        extensions, build_dir="build", compiler_directives=DIRECTIVES, quiet=True, nthreads=THREADS
    )
    for extension, in_c in zip(extensions, translated, strict=True):
        extension.sources = in_c.sources


class AllOrNothing(build_ext):
    """A compiled module cannot use a plain one, so a failed build must leave none behind."""

    def run(self):
        if sys.platform == "win32" and self.compiler in (None, "msvc"):
            self.give_up("its C is written for GCC and Clang, and not for Microsoft's compiler")
            return
        self.parallel = self.parallel or os.cpu_count()
        translate_to_c(self.extensions)
        try:
            super().run()
        except (BaseError, CCompilerError, OSError) as error:
            self.give_up(error)

    def give_up(self, reason):
        print(f"lsmkv will run as plain Python, and slowly: {reason}", file=sys.stderr)
        for folder in {Path(self.build_lib, ENGINE), ENGINE if self.inplace else None} - {None}:
            for built in [*folder.rglob("*.so"), *folder.rglob("*.pyd")]:
                built.unlink()
        self.extensions = []


extensions = [
    Extension(
        ".".join(types.with_suffix("").parts),
        [str(types.with_suffix(".py"))],
        include_dirs=[str(ENGINE / "raw")],
        depends=[str(header) for header in sorted(ENGINE.glob("raw/*.h"))],
        extra_compile_args=FLAGS + optimization(types),
    )
    for types in sorted(ENGINE.rglob("*.pxd"))
    if types.stem != "primitives"
]

setup(
    ext_modules=[] if os.environ.get("LSMKV_NO_COMPILE") else extensions,
    cmdclass={"build_ext": AllOrNothing},
)
