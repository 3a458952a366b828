import json
import re
from pathlib import Path

import pytest

import compaction
from lsmkv.cli.policies import load_policy
from tests.cli import running
from tests.compaction.inputs import BOUNDED, LEVELLED, LINEAR, VECTORS

GUIDE = Path(__file__).parents[3] / "docs" / "writing-a-policy.md"


@pytest.fixture
def run(monkeypatch, tmp_path):
    """Runs the command in a folder that holds the guide's policy."""
    monkeypatch.chdir(tmp_path)
    Path("tiered.py").write_text(re.findall(r"```python\n(.*?)```", GUIDE.read_text(), re.S)[0])

    def run(arguments, code=0):
        result = running.run(*arguments.split())
        out, err = result.out.decode(), result.err
        assert result.code == code, err
        return json.loads(out) if "--json" in arguments else out + err

    return run


def test_a_trace_gives_the_independent_costs(run):
    vector = VECTORS[1]
    rows = map("{},{}\n".format, vector["lengths"], vector["reads"])
    Path("t.csv").write_text("length,reads\n" + "".join(rows))
    bounded, linear = run("simulate t.csv -k 3 --json")["models"]
    assert (bounded["k"], bounded["optimum"]["cost"]) == (3, vector["optimum_bounded"]["3"])
    assert linear["optimum"]["cost"] == vector["optimum_linear"]
    costs = {row["policy"]: row["merge_cost"] for row in bounded["policies"] + linear["policies"]}
    assert len(costs) == len(BOUNDED + LINEAR + LEVELLED)
    for spec in ("brb:k=3", "bigtable:k=3", "read-balanced"):
        assert costs[spec] == vector["policies"][spec]["merge_cost"]


def test_each_policy_meets_the_optimum_of_its_own_model(run):
    command = "simulate uniform -n 40 -k 3 --policy brb:k=2 --policy brb --json"
    models = run(command)["models"]
    assert [(model["k"], model["policies"][0]["ratio"]) for model in models] == [
        (2, 214 / 208),
        (3, 139 / 135),
    ]
    (model,) = run(f"{command} --linear")["models"]
    for row in model["policies"]:
        assert row["cost"] == pytest.approx(row["merge_cost"] + row["read_cost"])


def test_a_policy_with_no_bound_is_kept_out_of_the_bounded_model(run):
    Path("t.csv").write_text("1\n" * 15)
    report = run("simulate t.csv -k 2 --json")
    assert [len(model["policies"]) for model in report["models"]] == [len(BOUNDED)]
    depths = {row["policy"]: row["max_depth"] for row in report["unbounded"]}
    assert depths == {"leveling:t=4": 2, "tiering:t=4": 6, "lazy-leveling:t=4": 4}  # 33 in base 4
    assert re.search(r"no depth bound.*tiering:t=4", run("simulate t.csv"), re.S)
    named = run("simulate t.csv --policy tiering")
    assert "k=6" in named and "optimum" in named and "greatest depth it reached" in named


def test_past_the_limit_it_shows_a_bound_and_says_so(run):
    text = run("simulate uniform -n 5000 --policy auto")
    assert "× bound" in text
    assert f"{compaction.uniform_optimum(5000, 1000, k=6):,}" in text
    assert "at most 3,464 steps" in text


def test_a_trace_of_zeros_has_no_ratio_and_still_plots(run):
    Path("t.csv").write_text("0\n0\n")
    (model,) = run("simulate t.csv --plot p.png --json")["models"]
    assert {row["ratio"] for row in model["policies"]} == {None}
    assert Path("p.png").read_bytes().startswith(b"\x89PNG")


def test_the_plot_names_each_policy(run):
    Path("tiered.py").rename("_$a^$.py")
    run("simulate -n 30 --policy _$a^$.py:Tiered --policy adaptive --plot p.svg")
    picture = Path("p.svg").read_text()
    assert all(name in picture for name in ("_$a^$.py:Tiered", "adaptive", "optimum"))


def test_the_guides_policy_runs_and_conforms(run):
    (model,) = run("simulate -n 60 -k 3 --policy tiered.py:Tiered:ratio=1.5 --json")["models"]
    assert model["k"] == model["policies"][0]["max_depth"] == 3
    policy = load_policy("tiered.py:Tiered:ratio=1.5")
    assert policy.spec == load_policy(policy.spec).spec == "tiered.py.Tiered:k=6,ratio=1.5"
    compaction.check_policy(policy)


def test_ones_own_policy_beside_all_the_others(run):
    command = "simulate -n 200 -k 5 --policy tiered.py:Tiered"
    assert "Add --policy all" in run(command)
    bounded, linear = run(f"{command} --policy all --policy auto --json")["models"]
    own, *others = bounded["policies"]
    assert sorted(row["policy"] for row in others) == sorted(f"{name}:k=5" for name in BOUNDED)
    assert own["policy"] == "tiered.py:Tiered" and own["ratio"] < 1.5
    assert len(linear["policies"]) == len(LINEAR + LEVELLED)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("lognorm", "no file and no shape; shapes: lognormal, "),
        ("--policy bbr", "choose from auto, "),
        ("-k 0", "choose 1, 2, 3"),
        ("-n 2000000", "from 1 to 1,000,000"),
        ("--ratio 0", "1e-9 or more"),
        ("--plot p.txt", ".pdf, .png, .svg"),
        ("--plot no/p.png", "no folder no"),
        ("--policy gone.py:X", "no policy file gone.py"),
        ("--policy tiered.py", "choose from tiered.py:Tiered"),
        ("--policy tiered.py:Tiered:size=1", "takes k=VALUE, ratio=VALUE"),
        ("--policy bad.py:X", "bad.py raised SyntaxError"),
        ("--policy tiered.py:Tiered:ratio=big", "tiered.py.Tiered:k=6,ratio=big raised TypeError"),
    ],
)
def test_a_mistake_gets_a_message(run, arguments, message):
    Path("bad.py").write_text("class")
    assert message in run(f"simulate {arguments}", code=1)


def test_policies_lists_each_with_its_rule_guarantee_and_source(run):
    rows = run("policies --json")["policies"]
    assert [row["name"] for row in rows] == BOUNDED + LINEAR + LEVELLED
    for row in rows:
        assert re.fullmatch("Rule: .*Guarantee: .*Source: .*", row["details"], re.S)
    assert all(row["policy"] in run("policies") for row in rows)
