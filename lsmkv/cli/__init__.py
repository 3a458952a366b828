"""The `lsmkv` command. This module needs no package, so that it can name one that is missing."""

import sys

__all__ = ["main"]

# What a small install leaves out: each module, and the name under which pip installs it.
_PACKAGES = {
    "gevent": "locust",
    "hdrh": "hdrhistogram",
    "javaproperties": "javaproperties",
    "jinja2": "jinja2",
    "lmdb": "lmdb",
    "locust": "locust",
    "matplotlib": "matplotlib",
    "numpy": "numpy",
    "plyvel": "plyvel",
    "rich": "rich",
    "rocksdict": "rocksdict",
    "sortedcontainers": "sortedcontainers",
    "typer": "typer",
    "zstandard": "zstandard",
}


def main() -> None:
    try:
        from lsmkv.cli.app import run

        run()
    except ImportError as error:
        print(f"error: {_missing(error)}", file=sys.stderr)
        for note in getattr(error, "__notes__", []):
            print(note, file=sys.stderr)
        sys.exit(1)


def _missing(error: ImportError) -> str:
    package = _PACKAGES.get((error.name or "").partition(".")[0])
    # pip may know an unrelated package by the module's name, and does not mend a broken one.
    if package is None or not isinstance(error, ModuleNotFoundError):
        return f"this command needs a package that cannot be imported: {error}"
    return (
        f"this command needs the package {package}, which is not installed. "
        f"Install it with: pip install {package}"
    )
