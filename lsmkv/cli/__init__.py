"""The `lsmkv` command."""

from lsmkv.cli.app import main

__all__ = ["main"]
