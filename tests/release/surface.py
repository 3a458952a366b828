"""The public surface as a set of facts, one per line. A release's facts must stay true for ever.

To record a release: python -m tests.release.surface > tests/release/surface-COMMIT.txt
"""

import inspect
import json
import subprocess
import sys
import tempfile
from pathlib import Path

import typer.main

from lsmkv.cli.app import _app
from tests.cli.running import COMMAND, run

MODULES = ["lsmkv", "lsmkv.cli", "compaction", "workloads"]
# Importing these patches the process for gevent, so a child describes them.
LOCUST_MODULES = ["lsmkv.lab.locust", "workloads.locust"]

# A program gets these from the store, and never constructs them.
HANDED_OUT = {"Batch", "ObjectBatch", "ObjectSnapshot", "Objects", "Snapshot", "Store"}
PROTOCOLS = "bool contains delitem enter exit getitem iter len reversed setitem"
SPECIAL = {f"__{name}__" for name in PROTOCOLS.split()}
OURS = ("lsmkv", "compaction", "workloads")

SMALL = "-p recordcount=200 -p operationcount=400"
JSON_COMMANDS = [
    f"ycsb a {SMALL} --db STORE --policy brb:k=2",
    f"compare a {SMALL} --policy brb:k=2",
    "advise STORE",
    "check STORE",
    "ledger STORE",
    "policies",
    "repair STORE --into OTHER",
    "scan STORE --limit 1",
    "simulate uniform --steps 20",
    "stats STORE",
]


def signature_facts(name, function):
    try:
        parameters = list(inspect.signature(function).parameters.values())
    except ValueError:
        return
    parameters = [each for each in parameters if each.name not in ("self", "cls")]
    variadic = (inspect.Parameter.VAR_POSITIONAL, inspect.Parameter.VAR_KEYWORD)
    required = [p.name for p in parameters if p.default is p.empty and p.kind not in variadic]
    yield f"{name} requires {len(required)} arguments"
    for position, each in enumerate(parameters):
        if each.kind in variadic:
            yield f"{name} takes {each.kind.description} arguments"
            continue
        if each.kind != each.POSITIONAL_ONLY:
            yield f"{name} takes the keyword {each.name}"
        if each.kind != each.KEYWORD_ONLY:
            yield f"{name} takes {each.name} at position {position}"
        if each.default is not each.empty and type(each.default) is not object:
            yield f"{name} defaults {each.name} to {each.default!r}"


def class_facts(name, kind):
    if kind.__name__ not in HANDED_OUT:
        yield from signature_facts(name, kind)
    ours = [base for base in kind.__mro__ if base.__module__.startswith(OURS)]
    for base in kind.__mro__[1:]:
        if base not in ours or issubclass(base, Exception):
            yield f"{name} is a {base.__name__}"
    members = {member for base in ours for member in vars(base)}
    for member in members:
        if member in SPECIAL:
            yield f"{name}.{member} exists"
        elif not member.startswith("_"):
            yield f"{name}.{member} exists"
            if inspect.isroutine(getattr(kind, member)):
                yield from signature_facts(f"{name}.{member}", getattr(kind, member))


def python_facts(module_names):
    for module_name in module_names:
        module = __import__(module_name, fromlist=["__all__"])
        for export in module.__all__:
            name, value = f"{module_name}.{export}", getattr(module, export)
            yield f"{name} exists"
            if inspect.isclass(value):
                yield from class_facts(name, value)
            elif callable(value):
                yield from signature_facts(name, value)


def locust_facts():
    program = (
        f"import locust, {__spec__.name} as s; print(*s.python_facts(s.LOCUST_MODULES), sep='\\n')"
    )
    root = Path(__file__).parents[2]
    return subprocess.check_output(
        [sys.executable, "-c", program], cwd=root, text=True
    ).splitlines()


def command_facts():
    for name, command in typer.main.get_command(_app([])).commands.items():
        yield f"lsmkv {name} requires {sum(each.required for each in command.params)} arguments"
        arguments = [each for each in command.params if each.param_type_name == "argument"]
        for each in command.params:
            labels = [*each.opts, *each.secondary_opts]
            if each in arguments:
                labels = [f"argument {arguments.index(each)}"]
            for label in labels:
                shape = "is a switch" if getattr(each, "is_flag", False) else "takes a value"
                yield f"lsmkv {name} {label} {shape}, and defaults to {each.default!r}"
                if each.multiple or each.nargs == -1:
                    yield f"lsmkv {name} {label} may be repeated"


def key_paths(document, path=""):
    if isinstance(document, dict):
        for key, value in document.items():
            yield f"{path}.{key}"
            yield from key_paths(value, f"{path}.{key}")
    elif isinstance(document, list):
        for value in document:
            yield from key_paths(value, f"{path}[]")


def json_facts():
    with tempfile.TemporaryDirectory() as folder:
        places = {"STORE": Path(folder, "store"), "OTHER": Path(folder, "other")}
        for line in JSON_COMMANDS:
            words = [places.get(word, word) for word in line.split()]
            result = run(*words, "--json")
            assert result.code == 0, result.err
            for path in key_paths(json.loads(result.out)):
                yield f"lsmkv {words[0]} --json has {path}"


def locust_json_facts():
    command = [*COMMAND, "locust", "a", *SMALL.split(), "--json"]
    printed = subprocess.run(command, capture_output=True, check=True).stdout
    return [f"lsmkv locust --json has {path}" for path in key_paths(json.loads(printed))]


def all_facts():
    parts = python_facts(MODULES), locust_facts(), command_facts(), json_facts()
    return {fact for part in (*parts, locust_json_facts()) for fact in part}


if __name__ == "__main__":
    print(*sorted(all_facts()), sep="\n")
