"""`lsmkv policies`, and the reading of `--policy` for every command."""

import importlib.util
import re
import sys
from pathlib import Path

import compaction

_FILE_SPEC = re.compile(r"(?P<path>.+\.py)(?::(?P<rest>.*))?", re.DOTALL)


def load_policy(spec: str) -> compaction.Policy:
    """Like `compaction.policy`, but also runs `file.py:Class` or `file.py:Class:option=value`.

    Only for a spec that the user typed: one read from a store must never run a file.
    """
    match = _FILE_SPEC.fullmatch(spec)
    if not match or "=" in match["path"].partition(":")[2]:
        return compaction.policy(spec)
    path, rest = Path(match["path"]).expanduser(), match["rest"] or ""
    classes = _policy_classes(path)
    if rest.partition(":")[0] not in classes:
        choices = ", ".join(f"{path}:{name}" for name in classes)
        advice = f"choose from {choices}" if classes else "it has no subclass of compaction.Policy"
        raise ValueError(f"{spec} names no policy in that file; {advice}")
    return compaction.policy(rest, among=classes)


def _policy_classes(path: Path) -> dict[str, type[compaction.Policy]]:
    if not path.is_file():
        raise FileNotFoundError(f"there is no policy file {path}")
    # With its suffix, the module's name cannot displace an importable module such as `random`.
    found = importlib.util.spec_from_file_location(path.name, path)
    assert found and found.loader
    module = sys.modules[path.name] = importlib.util.module_from_spec(found)
    try:
        found.loader.exec_module(module)
    except Exception as error:
        raise compaction.PolicyError(f"{path} raised {type(error).__name__}: {error}") from error
    return {
        name: kind
        for name, kind in vars(module).items()
        if isinstance(kind, type)
        and issubclass(kind, compaction.Policy)
        and kind not in (compaction.Policy, compaction.Bounded)
    }
