"""Run a Python file that the user named on the command line."""

import importlib.util
import sys
from pathlib import Path
from types import ModuleType


def run_file(path: Path) -> ModuleType:
    """Whatever the file raises passes through."""
    # With its suffix, the module's name cannot displace an importable module such as `random`.
    found = importlib.util.spec_from_file_location(path.name, path)
    assert found and found.loader
    module = sys.modules[path.name] = importlib.util.module_from_spec(found)
    found.loader.exec_module(module)
    return module
