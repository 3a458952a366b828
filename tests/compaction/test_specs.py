import sys

import pytest

import compaction
from tests.compaction.inputs import BOUNDED, LINEAR

PLUGIN = """
import compaction

class Every(compaction.Policy):
    def __init__(self, width=3, *, eager=False):
        self.width, self.eager = width, eager

    def choose(self, sizes, read_weight):
        return (0 if len(sizes) >= self.width else len(sizes) - 1), len(sizes)
"""


@pytest.fixture
def installed(tmp_path, monkeypatch):
    (tmp_path / "plugin.py").write_text(PLUGIN)
    info = tmp_path / "plugin-1.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Name: plugin\nVersion: 1\n")
    (info / "entry_points.txt").write_text(
        "[compaction.policies]\nevery = plugin:Every\nbrb = plugin:Every\n"
        "broken = plugin:Gone\nother = os:getcwd\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    yield
    sys.modules.pop("plugin", None)


def test_specs_are_canonical():
    for name in BOUNDED:
        assert compaction.policy(name).spec == f"{name}:k=6"
        assert compaction.policy(f" {name} : k = 03 ").spec == f"{name}:k=3"
    assert [compaction.policy(name).spec for name in LINEAR] == LINEAR
    assert [name for name in BOUNDED + LINEAR if compaction.policy(name).read_aware] == LINEAR


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("bbr", "unknown policy 'bbr'; choose from auto, brb, "),
        ("", "unknown policy ''"),
        ("brb:depth=3", "unknown option 'depth=3': policy brb takes k=VALUE"),
        ("brb:3", "takes k=VALUE"),
        ("adaptive:k=3", "takes no options"),
        ("brb:k=2,k=3", "twice"),
        *((f"brb:k={k}", "choose 1, 2, 3") for k in (0, -1, 2.5, "five", "", "true", "inf")),
    ],
)
def test_a_bad_spec_lists_the_choices(spec, message):
    with pytest.raises(ValueError, match=message):
        compaction.policy(spec)


def test_a_subclass_or_namesake_does_not_pass_for_a_built_in():
    brb = type(compaction.policy("brb"))
    for impostor in (type("brb", (brb,), {}), type(brb.__name__, (brb,), {})):
        spec = impostor(k=3).spec
        assert spec == f"{__name__}.{impostor.__name__}:k=3"
        with pytest.raises(ValueError, match="unknown policy"):
            compaction.policy(spec)


def test_a_spec_never_loads_a_file_or_module(installed, tmp_path):
    for spec in (f"{tmp_path}/plugin.py:Every", "plugin:Every", "plugin.Every"):
        with pytest.raises(ValueError, match="unknown policy"):
            compaction.policy(spec)
    assert "plugin" not in sys.modules


def test_an_entry_point_is_built_and_rebuilt_by_name(installed):
    spec = compaction.policy("every:width=2").spec
    assert spec == "every:width=2,eager=False"
    rebuilt = compaction.policy(spec)
    assert rebuilt.eager is False
    assert compaction.simulate(rebuilt, [1, 1, 1]).depths == [1, 1, 1]
    assert compaction.policy_names().count("brb") == 1
    assert compaction.policy("brb").spec == "brb:k=6"


@pytest.mark.parametrize("name", ["broken", "other"])
def test_a_bad_entry_point_is_named(installed, name):
    with pytest.raises(compaction.PolicyError, match=f"policy {name} is installed but"):
        compaction.policy(name)
