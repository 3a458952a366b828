"""One run of one case on one store, in this process. It prints its figures as JSON.

python -m bench.store.worker cold lsmkv EMPTY_FOLDER '{"size": 100000}'
"""

import json
import shutil
import sys
from importlib import import_module
from pathlib import Path

from bench.store.cases import CASES
from bench.store.stores import PLAIN


def plain_checkout(folder):
    """A copy of this checkout's package without its compiled modules."""
    source, unbuilt = Path(__file__).parents[2] / "lsmkv", shutil.ignore_patterns("*.so", "*.pyd")
    shutil.copytree(source, folder / "lsmkv", ignore=unbuilt)
    return str(folder)


def main(case, store, folder, arguments):
    # The harness is imported first, so that only the store comes from another checkout.
    function = getattr(import_module(f"bench.store.{CASES[case].module}"), case)
    name, _, checkout = store.partition("@")
    if name == PLAIN:
        name, checkout = "lsmkv", plain_checkout(Path(folder, "plain"))
        folder = str(Path(folder, "store"))
    if checkout:
        sys.path.insert(0, checkout)
        found = Path(import_module("lsmkv").__file__).resolve()
        assert found.parents[1] == Path(checkout).resolve(), f"lsmkv came from {found}"
    arguments = json.loads(arguments)
    figures = function(name, folder, arguments.pop("size"), **arguments)
    print(json.dumps({label: float(figure) for label, figure in figures.items()}))


if __name__ == "__main__":
    main(*sys.argv[1:])
