"""The list of shared state in state.py is complete."""

import ast
import re
from pathlib import Path

import pytest

import lsmkv

ENGINE = Path(lsmkv.__file__).parent / "_engine"


@pytest.mark.parametrize(
    ("name", "file", "constants"),
    [("StoreState", "state.py", {"path"}), ("InFlight", "background/in_flight.py", set())],
)
def test_every_shared_field_is_listed_with_who_writes_it(name, file, constants):
    listing = ast.get_docstring(ast.parse((ENGINE / "state.py").read_text()))
    tree = ast.parse((ENGINE / file).read_text())
    (owner,) = [node for node in tree.body if getattr(node, "name", None) == name]
    assigned = {
        node.attr
        for node in ast.walk(owner)
        if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store)
    }
    assert set(re.findall(rf"{name}\.(\w+)", listing)) == assigned - constants
