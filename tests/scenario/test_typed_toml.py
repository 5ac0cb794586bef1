"""Scenarios and campaigns as people type and paste them: the same table, or the line and a cure."""

import tomllib

import pytest
import tomli_w
from hypothesis import given
from hypothesis import strategies as st

from sigmaloop import InputError, Scenario
from sigmaloop.scenario.files import locate, read_toml
from sigmaloop.scenario.overrides import parse_assignment
from sigmaloop.scenario.typed_toml import parse_toml
from tests.hostile import QUICK

SAME = [
    ("kind = “givens”", "givens"),
    ("kind = ‘givens’", "givens"),
    ("kind = „givens“  # “quoted”", "givens"),
    ('kind = “givens"', "givens"),
    ("title = “Ann’s tank #2”", "Ann’s tank #2"),
    ("kinds = [“a”, “b”]", ["a", "b"]),
    ("\u00a0\u00a0dt\u00a0=\u202f0.5\u200b", 0.5),
    ("ｄｔ ＝ ０.５", 0.5),
    ("x0 = [−1, –2.5e−3]", [-1, -0.0025]),
    ("continuous = True", True),
    ("flags = [FALSE, True]", [False, True]),
    ("A = [.5, -.25, 1., 2.e-3]", [0.5, -0.25, 1, 0.002]),
    ("dt = 0.1;  # as in MATLAB", 0.1),
    ('A = "[1 0; 0 1]";', "[1 0; 0 1]"),
    ("% as in MATLAB, it's a comment\ndt = 2", 2),
    ("```toml\ndt = 2\n```\n", 2),
    (r'file = "C:\Users\new\model.mat"', r"C:\Users\new\model.mat"),
    (r'file = "data\matrices\"', "data\\matrices\\"),
]
REFUSED = [
    ("dt = 0,01", "decimal point"),
    ("steps = 1,000", "thousands"),
    ("steps = 1\u00a0000", "thousands"),
    ("R = [0,01, 0,5]", "decimal points"),
    ("loss = 5%", "fraction"),
    ("dt = 5 % seconds", "#"),
    ("dt = 10 ms", "unit"),
    ("dt = 10²", "number"),
    ("dt = 1/30", "formulas"),
    ("Q = eye(2)", "formulas"),
    ("A = [0.8 0; 0.5 1]", "quotes round"),
    ("A = [[1, 0] [0, 1]]", "commas"),
    ("kind = givens", "in quotes"),
    ('kind = "givens', "close the quotes"),
    ("continuous = yes", "true or false"),
    ("period = None", "remove the line"),
    ("period =", "give a value"),
    ("period: 5", "equals sign"),
    ("false alarm rate = 0.1", "underscores"),
    ("seed = 007", "leading zeros"),
    ("first = 2", "keep one"),
    ("[plant", "[plant]"),
]


@pytest.mark.parametrize(("text", "value"), SAME)
def test_a_slip_with_one_meaning_is_read_as_meant(text, value):
    assert list(parse_toml(text, "my.toml").values()) == [value]


@pytest.mark.parametrize(("line", "cure"), REFUSED)
def test_any_other_is_refused_with_its_line_and_cure(line, cure):
    with pytest.raises(InputError) as refusal:
        parse_toml(f"```\nfirst = True\n{line}\nlast = 1\n```", "my.toml")
    start, _, end = str(refusal.value).rpartition("is not valid TOML")
    assert start.startswith("my.toml: line 3, ") and cure in end


words = st.text("ab1 .;%#\\\"'“’\n\u00a0−") | st.sampled_from(["True", ".5", "```"])
entries = st.recursive(
    words | st.floats(allow_nan=False) | st.integers() | st.booleans(), st.lists, max_leaves=5
)


@QUICK
@given(st.dictionaries(st.sampled_from(["a", "b.c", "“d”"]), entries), st.booleans())
def test_mending_one_line_changes_no_other(table, multiline):
    text = tomli_w.dumps(table, multiline_strings=multiline)
    assert parse_toml(f"z = True\n{text}", "my.toml") == {"z": True, **tomllib.loads(text)}


@pytest.mark.parametrize("name", [r"data\new\tank", r"data\Old\tank", r"data\new\nmp"])
def test_windows_paths_lead_to_the_file(name, tmp_path):
    stem = tmp_path / name.replace("\\", "/")
    stem.parent.mkdir(parents=True)
    stem.with_suffix(".csv").write_text("0.25")
    scenario = tmp_path / "my.toml"
    scenario.write_text(f'[plant]\nA = "{name}.csv"\nC = 1\ncontinuous = false')
    assert Scenario.load(scenario).plant.A.tolist() == [[0.25]]

    stem.with_suffix(".toml").touch()
    (tmp_path / "campaign.toml").write_text(f'scenario = "{name}.toml"')
    source = read_toml(tmp_path / "campaign.toml", "campaign")["scenario"]
    assert locate(source, tmp_path) == stem.with_suffix(".toml")


@pytest.mark.parametrize("value", ["0,5", "5%", "[0,05]"])
def test_a_decimal_comma_or_a_percentage_never_becomes_another_matrix(value):
    with pytest.raises(InputError, match=r"^plant\.Q: .*(decimal|percentage)"):
        Scenario.load("miao", dict([parse_assignment(f"plant.Q={value}")]))


def test_a_plant_file_given_as_a_scenario_points_to_new(tmp_path):
    (tmp_path / "model.mat").write_bytes(b"MATLAB 5.0\0")
    with pytest.raises(InputError, match=r'Scenario\(plant=\{"file"'):
        Scenario.load(tmp_path / "model.mat")


def test_a_repair_is_warned_of_with_its_line(tmp_path):
    (file := tmp_path / "a.toml").write_text("seed = 1\n[plant]\nname = “miao”\n", "utf-8")
    scenario = Scenario.load(file)
    (warning,) = scenario.warnings
    assert "repaired" in warning and 'line 3 was read as name = "miao"' in warning
    assert scenario.replace({"steps": 5}).warnings == (warning,)
    file.write_text(scenario.to_toml(), "utf-8")
    assert Scenario.load(file).warnings == ()
