"""`help()` is enough: every public name has a docstring, and the examples in them run."""

import ast
import doctest
import importlib
import inspect
import pickle
import re
import subprocess
import sys
import textwrap
import traceback
from pathlib import Path
from types import SimpleNamespace
from typing import NamedTuple

import pytest

import compaction
import lsmkv

OURS = ("lsmkv", "compaction", "workloads")
MODULES = [*OURS, "compaction.policies", "workloads.peers"]
GENERATED = re.compile(r"Alias for field number|\w+\(.*\)$")  # by namedtuple and dataclass
MAIN_NAMES = """
    lsmkv lsmkv.open lsmkv.Store.get lsmkv.Store.get_many lsmkv.Store.put lsmkv.Store.scan
    lsmkv.Store.batch lsmkv.Store.snapshot lsmkv.Store.transaction lsmkv.Store.ingest
    lsmkv.Store.delete_range compaction compaction.Policy compaction.simulate compaction.optimum
    workloads workloads.workload workloads.trace
""".split()  # noqa: SIM905


def is_ours(value):
    return value.__module__.startswith((*OURS, __name__))


def exports(module):
    """`__all__`, or else the module's own classes and its constants."""
    return getattr(module, "__all__", None) or [
        name
        for name, value in vars(module).items()
        if name[0] != "_" and (name.isupper() or (inspect.isclass(value) and is_ours(value)))
    ]


def paragraph(name, *owners):
    """The line `name: text` or `name, other: text` in one of these objects' docstrings."""
    pattern = rf"^ *(\w+, )*{name}(, \w+)*: \S.*"
    found = (re.search(pattern, owner.__doc__ or "", re.MULTILINE) for owner in owners)
    return next((match[0] for match in found if match), None)


def set_by_constructor(kind):
    init = vars(kind).get("__init__")
    if not inspect.isfunction(init) or not is_ours(init) or init.__code__.co_filename[0] == "<":
        return []
    nodes = ast.walk(ast.parse(textwrap.dedent(inspect.getsource(init))))
    stores = [n for n in nodes if isinstance(n, ast.Attribute) and isinstance(n.ctx, ast.Store)]
    return [node.attr for node in stores if ast.unparse(node.value) == "self"]


def member_docs(kind):
    """What `help` says of each public method, property and field that our classes define."""
    ours = [base for base in kind.__mro__ if is_ours(base)]
    foreign = [base for base in kind.__mro__ if base not in ours]
    names = set()
    for base in ours:
        names |= {*vars(base), *inspect.get_annotations(base), *set_by_constructor(base)}
    for name in sorted(name for name in names if name[0] != "_"):
        member = inspect.getattr_static(kind, name, None)
        if hasattr(type(member), "__get__"):
            # An override may leave it to the docstring in our own base class.
            docs = [getattr(base, name).__doc__ for base in ours if name in vars(base)]
            yield name, next(filter(None, docs), None)
        elif not any(hasattr(base, name) for base in foreign):  # such as locust's `abstract`
            yield name, paragraph(name, *ours)


def public_docs(module):
    yield module.__name__, module.__doc__
    for export in exports(module):
        name, value = f"{module.__name__}.{export}", getattr(module, export)
        yield name, value.__doc__ if callable(value) else paragraph(export, module)
        if inspect.isclass(value):
            yield from ((f"{name}.{member}", doc) for member, doc in member_docs(value))


def undocumented(module):
    return [name for name, doc in public_docs(module) if not doc or GENERATED.match(doc)]


def examples():
    """The docstrings that have examples, by name. doctest's own finder misses compiled methods."""
    docs = [pair for name in MODULES for pair in public_docs(importlib.import_module(name))]
    return {name: doc for name, doc in docs if ">>>" in (doc or "")}


EXAMPLES = examples()
DISTINCT_EXAMPLES = sorted({doc: name for name, doc in EXAMPLES.items()}.values())


@pytest.mark.parametrize("name", MODULES)
def test_every_public_name_has_a_docstring(name):
    assert undocumented(importlib.import_module(name)) == []


def test_every_public_name_of_the_locust_user_has_a_docstring():
    """In a child, because the import patches the process for gevent."""
    program = f"import workloads.locust as m, {__name__} as t; print(t.undocumented(m))"
    root = Path(__file__).parent.parent
    assert subprocess.check_output([sys.executable, "-c", program], cwd=root, text=True) == "[]\n"


def test_planted_omissions_are_noticed():
    class Row(NamedTuple):
        bare: int

    class Thing(dict):
        """A class with a docstring.

        told: a field that it explains.
        """

        limit = 3

        def __init__(self):
            self.told = self.untold = 0

        def keys(self):
            pass

    names = {"Row": Row, "Thing": Thing, "K": 6}
    module = SimpleNamespace(__name__="m", __doc__="A module.", __all__=list(names), **names)
    omitted = "m.Row m.Row.bare m.Thing.keys m.Thing.limit m.Thing.untold m.K"
    assert undocumented(module) == omitted.split()


def test_the_main_names_have_examples():
    assert [name for name in MAIN_NAMES if name not in EXAMPLES] == []


@pytest.mark.parametrize("name", DISTINCT_EXAMPLES)
def test_example_runs(name, path, monkeypatch):
    monkeypatch.chdir(path.parent)
    with lsmkv.open(path) as db:
        names = {"lsmkv": lsmkv, "db": db}
        example = doctest.DocTestParser().get_doctest(EXAMPLES[name], names, name, None, None)
        report = []
        outcome = doctest.DocTestRunner(verbose=False).run(example, out=report.append)
    assert outcome.attempted and not outcome.failed, "".join(report)


def test_the_docstring_of_stats_has_every_key(path):
    with lsmkv.open(path) as db:
        assert [key for key in db.stats() if not paragraph(key, lsmkv.Store.stats)] == []


@pytest.mark.parametrize(
    ("package", "released_module"), [(lsmkv, "lsmkv._errors"), (compaction, "compaction._policy")]
)
def test_errors_show_their_public_names_and_old_pickles_load(package, released_module):
    names = [name for name in package.__all__ if name.endswith("Error")]
    assert "PolicyError" in names
    for name in names:
        kind = getattr(package, name)
        assert traceback.format_exception_only(kind("why")) == [f"{package.__name__}.{name}: why\n"]
        assert type(pickle.loads(pickle.dumps(kind("why")))) is kind
        assert pickle.loads(f"c{released_module}\n{name}\n.".encode()) is kind
