import shlex
import tomllib
from pathlib import Path

import numpy as np
import pytest

import launch
from launch.campaigns.columns import csv_line
from launch.campaigns.plan import first_seed, read_plan
from sigmaloop import InputError, Plant, Scenario
from sigmaloop.base.limits import MAX_TRIALS
from sigmaloop.scenario.overrides import parse_assignment
from tests.campaigns.campaigning import BASE, write_campaign

EXAMPLES = Path(__file__).parents[2] / "examples" / "campaigns"


def plan(**keys):
    return read_plan(None, {"scenario": Scenario(**BASE), "seed": 1, **keys})


def table(cell):
    return tomllib.loads(cell.to_toml())


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"trails": 5}, "did you mean 'trials'"),
        ({"swep": {}}, "did you mean 'sweep'"),
        ({"trials": 0}, "trials: 0 will not do"),
        ({"trials": MAX_TRIALS + 1}, "at most 1,000,000"),
        ({"engine": "local"}, '"batch", "network"'),
        ({"format": 2}, "later sigmaloop"),
        ({"window": 0}, "window"),
        ({"scenario": "mia"}, "did you mean 'miao'"),
        ({"scenario": 3}, "name a scenario file"),
        ({"plant": {"name": "miao"}}, "did you mean|choose from"),
        ({"sweep": [1]}, "must be a table"),
        ({"sweep": {"coding.perod": [1]}}, "did you mean 'period'"),
        ({"sweep": {"coding.period": 5}}, "give a list"),
        ({"sweep": {"coding.period": []}}, "give a list"),
        ({"sweep": {"coding.period": [1, 1]}}, "listed twice"),
        ({"sweep": {"coding.period": [1, 2, -3]}}, r"where coding.period = -3"),
        ({"sweep": {"attacks.0.bound": [1, float("nan")]}}, "finite"),
        ({"sweep": {"seed": [1, 2]}}, "each trial has its own"),
        ({"set": {"seed": 1}}, "each trial has its own"),
        ({"sweep": {"steps": list(range(1, 102)), "coding.period": list(range(1, 101))}}, "limit"),
        ({"sweep": {"steps": [70]}, "cases": {"a": {"b": {"steps": 80}}}}, "keep it in one"),
        ({"cases": {"defence": {}}}, "one or more cases"),
        ({"cases": {"defence": {"slow": 5}}}, "must be a table"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(tmp_path, keys, words):
    with pytest.raises(InputError, match=words):
        launch.campaign(write_campaign(tmp_path, **keys), tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"workers": 0}, "^workers"),
        ({"workers": "2"}, "^workers"),
        ({"chunk": -1}, "^chunk"),
        ({"workers": 2, "scheduler": "tcp://127.0.0.1:1"}, "one or the other"),
        ({"scheduler": "nonsense"}, "not an address"),
        ({"sweep": {"steps": range(10**12)}}, "limit"),
    ],
)
def test_bad_options_are_refused(tmp_path, options, words):
    with pytest.raises(InputError, match=words):
        launch.campaign(write_campaign(tmp_path), tmp_path / "out", **options)


def test_a_scenario_is_not_taken_for_a_campaign(tmp_path):
    write_campaign(tmp_path)
    with pytest.raises(InputError, match="this is a scenario"):
        launch.campaign(tmp_path / "base.toml", tmp_path / "out")


def test_tables_and_lists_are_swept_whole_under_short_labels():
    codes = [{"kind": "none"}, {"kind": "keyed", "actuator": {"kind": "keyed"}}]
    attacks = [[], [{"kind": "bias", "value": 2}, {"kind": "drop"}]]
    cells = plan(sweep={"coding": codes, "attacks": attacks}).cells
    assert [cell.labels for cell in cells] == [
        (code, attack)
        for code in ("none", "keyed actuator=keyed")
        for attack in ("none", "bias value=2 + drop")
    ]
    assert table(cells[3])["coding"]["actuator"]["kind"] == "keyed"
    assert "attacks" not in table(cells[2])


def test_long_values_keep_distinct_labels():
    labels = plan(sweep={"title": ["a" * 99 + end for end in "xy"]}).axes[0].labels
    assert len(set(labels)) == 2
    assert max(map(len, labels)) < 60


def test_unquoted_dotted_keys_change_one_key_and_cases_beat_set():
    base = Scenario(**BASE, detector={"residual_bound": 3})
    fixed = {"detector": {"false_alarm_rate": 0.05}, "steps": 70}
    cases = {"length": {"short": {}, "long": {"steps": 90}}}
    cells = plan(scenario=base, set=fixed, cases=cases, sweep={"coding": {"period": [4, "never"]}})
    tables = [table(cell) for cell in cells.cells]
    assert [(each["steps"], each["coding"].get("period")) for each in tables] == [
        (70, 4), (70, None), (90, 4), (90, None),
    ]  # fmt: skip
    assert tables[0]["detector"]["false_alarm_rate"] == 0.05
    assert tables[0]["detector"]["residual_bound"] == 3


def test_python_values_can_be_swept():
    plants = [Plant([[a]], [[1]], [[1]]) for a in (1.1, 1.2)]
    sweep = {"plant": plants, "attacks.0.bound": np.array([0.5, 1]), "steps": range(30, 32)}
    made = plan(sweep=sweep, set={"coding": "omit"})
    assert [cell.scenario.plant.A[0, 0] for cell in made.cells[::4]] == [1.1, 1.2]
    assert made.axes[2].name == "sweep.steps"  # `steps` is also a result


def test_a_cell_is_the_base_with_the_options_that_head_its_file(tmp_path):
    sweep = {"coding": [{"kind": "fixed", "matrix": [[1, 2], [0, 1]]}], "title": ['it\'s "é"\n']}
    (cell,) = read_plan(write_campaign(tmp_path, sweep=sweep), {}).cells
    lines = [line for line in cell.to_toml().split("\n") if line.startswith("#   --set")]
    overrides = dict(parse_assignment(shlex.split(line[1:])[1]) for line in lines)
    again = Scenario.load(tmp_path / "base.toml", overrides | {"seed": cell.scenario.seed})
    assert tomllib.loads(again.to_toml()) == table(cell)


@pytest.mark.parametrize("seed", [0, 7, 10**9 - 1, 10**9, 2**63 - 1])
def test_seeds_have_at_most_fifteen_digits_and_neighbours_share_none(seed):
    assert first_seed(seed) + MAX_TRIALS <= 10**15
    assert abs(first_seed(seed ^ 1) - first_seed(seed)) >= MAX_TRIALS


def test_text_cannot_act_as_a_formula_and_numbers_stay_numbers():
    line = csv_line(["=1+1", " @SUM(A1)", "-x", "a;=b", -1.5, None, "a=b"])
    assert line == "'=1+1,' @SUM(A1),'-x,a;'=b,-1.5,,a=b\n"


@pytest.mark.parametrize("name", ["eavesdropping", "period", "attacks-and-defences"])
def test_shipped_campaigns_are_valid(name):
    assert len(read_plan(EXAMPLES / f"{name}.toml", {}).cells) > 1
