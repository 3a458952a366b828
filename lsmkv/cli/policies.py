"""`lsmkv policies`, and the reading of `--policy` for every command."""

import inspect
import re
from pathlib import Path

from rich import box
from rich.table import Table

import compaction
from lsmkv.cli.terminal import JsonOption, complain, out, print_json, printable
from lsmkv.lab.user_files import run_file

# A store records the class of `file.py:Class` as `file.py.Class`, so that form is read too.
_FILE_SPEC = re.compile(r"(?P<path>.+\.py)(?:[:.](?P<rest>.*))?", re.DOTALL)


def policies(as_json: JsonOption = False) -> None:
    """List the built-in and installed compaction policies. With --json, add their full rules."""
    rows = [_describe(name, policy) for name, policy in usable_policies().items()]
    if as_json:
        print_json({"policies": rows})
        return
    table = Table("policy", "model", "rule", box=box.SIMPLE_HEAD, show_edge=False)
    table.columns[0].overflow = "fold"
    for row in rows:
        table.add_row(printable(row["policy"]), row["model"], printable(row["summary"]))
    out.print(table)
    out.print("\nA bounded policy keeps at most k files.")
    out.print("A linear one is read-aware: it weighs merges against reads.")
    out.print(f"The store's default is {compaction.policy('auto').spec}.")
    out.print("To use a policy of your own, pass --policy file.py:Class.")


def usable_policies() -> dict[str, compaction.Policy]:
    """Every policy by name, with default options. One that cannot be built gets a warning."""
    usable = {}
    for name in compaction.policy_names():
        try:
            usable[name] = compaction.policy(name)
        except (compaction.PolicyError, ValueError) as error:
            complain("warning", error)
    return usable


def load_policies(
    specs: list[str] | None, k: int | None, has_reads: bool
) -> list[tuple[str, compaction.Policy]]:
    """Each policy with the spec that named it. `all`, or no spec, stands for every installed one.

    That leaves out those that are also named, and the read-aware ones if there are no reads.
    """
    named = [(spec, load_policy(spec, default_k=k)) for spec in specs or [] if spec != "all"]
    if specs and "all" not in specs:
        return named
    taken = {policy.spec for _, policy in named}
    others = [load_policy(name, default_k=k) for name in usable_policies()]
    usable = [policy for policy in others if has_reads or not policy.read_aware]
    return named + [(policy.spec, policy) for policy in usable if policy.spec not in taken]


def _describe(name: str, policy: compaction.Policy) -> dict[str, str]:
    summary, _, details = inspect.cleandoc(type(policy).__doc__ or "").partition("\n\n")
    bounded = isinstance(policy, compaction.Bounded)
    return {
        "name": name,
        "policy": policy.spec,
        "model": "linear" if policy.read_aware else "bounded" if bounded else "other",
        "summary": " ".join(summary.split()),
        "details": details,
    }


def load_policy(spec: str, *, default_k: int | None = None) -> compaction.Policy:
    """Like `compaction.policy`, but also runs `file.py:Class` or `file.py:Class:option=value`.

    Only for a spec that the user typed: one read from a store must never run a file.
    `default_k` goes to a policy that has the option k, if the spec leaves that out.
    """
    classes = None
    match = _FILE_SPEC.fullmatch(spec)
    if match and "=" not in match["path"].partition(":")[2]:
        path, spec = Path(match["path"]).expanduser(), match["rest"] or ""
        classes = _policy_classes(path)
        if not classes:
            raise ValueError(f"{path} has no subclass of compaction.Policy")
        if spec.partition(":")[0] not in classes:
            choices = ", ".join(f"{path}:{name}" for name in classes)
            raise ValueError(f"{match[0]} names no policy in that file; choose from {choices}")
    policy = compaction.policy(spec, among=classes)
    takes_k = "k" in inspect.signature(type(policy)).parameters
    if default_k is not None and takes_k and not re.search(r"[:,]\s*k\s*=", spec):
        name, _, options = spec.partition(":")
        return compaction.policy(f"{name}:k={default_k},{options}".rstrip(","), among=classes)
    return policy


def _policy_classes(path: Path) -> dict[str, type[compaction.Policy]]:
    if not path.is_file():
        raise FileNotFoundError(f"there is no policy file {path}")
    try:
        module = run_file(path)
    except Exception as error:
        raise compaction.PolicyError(f"{path} raised {type(error).__name__}: {error}") from error
    return {
        name: kind
        for name, kind in vars(module).items()
        if isinstance(kind, type)
        and issubclass(kind, compaction.Policy)
        and kind not in (compaction.Policy, compaction.Bounded)
    }
