"""Ask before a load test writes into a folder that holds someone's own data."""

import itertools
import re
import sys
from pathlib import Path

import lsmkv
from compaction import Policy
from lsmkv.cli.load_tests.plan import Plan
from lsmkv.cli.terminal import complain, printable
from lsmkv.lab.other_stores import MARKER

_YCSB_KEY = re.compile(rb"user\d+")
# A msgpack map whose first field has a name that ends in 0, and holds bytes.
_YCSB_RECORD = re.compile(rb"[\x81-\x8f\xde].{1,260}?0[\xc4-\xc6]", re.DOTALL)
_KEYS_EXAMINED = 50_000  # from each end; a whole scan would warm a store that is to be timed


def check_folders(folders: list[Path], plan: Plan, yes: bool) -> None:
    """Refuse another engine's folder, and unless `yes`, ask about someone's own data."""
    if plan.other:
        for folder in folders:
            plan.other.check_folder(folder)
    if not yes:
        confirm_writes(folders, plan.policy, any_files=bool(plan.other))


def confirm_writes(folders: list[Path], policy: Policy | None, *, any_files: bool) -> None:
    """Ask on a terminal, where a refusal raises ValueError, and warn elsewhere.

    With `any_files`, a folder that is no lsmkv store counts too, unless a load test made it.
    """
    spec = policy.spec if policy else None
    found = [what for folder in folders if (what := _own_data(folder, spec, any_files))]
    for what in found:
        complain("warning", what)
    if found and sys.stdin and sys.stdin.isatty() and sys.stderr.isatty():
        print("Go on? [y/N] ", end="", file=sys.stderr, flush=True)
        if sys.stdin.readline().strip().lower() not in ("y", "yes"):
            raise ValueError("stopped, and nothing was changed; give --db a new folder")


def _own_data(folder: Path, policy: str | None, any_files: bool) -> str | None:
    if not folder.is_dir():
        return None
    try:
        store = lsmkv.open(folder, read_only=True)
    except FileNotFoundError:
        has_files = any(path.is_file() for path in folder.iterdir())
        if any_files and has_files and not (folder / MARKER).exists():
            return f"{folder} holds files that no load test made; the test may overwrite their data"
        return None
    with store:
        ends = (store.scan(reverse=reverse, limit=_KEYS_EXAMINED) for reverse in (False, True))
        key = next((key for key, value in itertools.chain(*ends) if not _is_ycsb(key, value)), None)
        if key is None:
            return None
        shown = printable(key[:40].decode(errors="surrogateescape"))
        changes = f", and changes its policy from {store.policy} to {policy}"
        return (
            f"{folder} holds other keys than YCSB's, such as '{shown}'. The test writes its own "
            f"records into this store{changes if policy not in (None, store.policy) else ''}"
        )


def _is_ycsb(key: bytes, value: bytes) -> bool:
    """A program's own keys may be like user7 too, but its values will differ."""
    return bool(_YCSB_KEY.fullmatch(key) and _YCSB_RECORD.match(value))
