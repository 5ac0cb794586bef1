import tomllib

import numpy as np
import pytest

import launch
from sigmaloop import Plant, Scenario
from sigmaloop.scenario.overrides import parse_assignment
from sigmaloop.scenario.scenario import experiment_of
from tests.support import SIGMA_3, paper_scenario


def table(scenario):
    return tomllib.loads(scenario.to_toml())


@pytest.mark.parametrize(
    ("text", "value"),
    [("k=5", 5), ("k = 0.5", 0.5), ("k=none", "none"), ('k="a=b"', "a=b"), ("k=[[1,2]]", [[1, 2]])],
)
def test_a_value_is_toml_or_a_bare_word(text, value):
    assert parse_assignment(text) == ("k", value)


def test_replace_leaves_the_original_alone_and_keeps_its_drawn_seed():
    original = Scenario.load("miao")
    before, changed = original.to_toml(), original.replace({"attacks.0.bound": 0.25})
    assert original.to_toml() == before
    assert (changed.seed, table(changed)["attacks"][0]["bound"]) == (original.seed, 0.25)


def test_a_new_kind_drops_only_the_old_kinds_keys_in_any_order():
    fixed = paper_scenario(
        coding={"kind": "fixed", "matrix": SIGMA_3, "actuator": {"kind": "keyed"}}
    )
    coding = table(fixed.replace({"coding.period": 3, "coding.kind": "givens"}))["coding"]
    assert (coding["kind"], coding["period"], coding["actuator"]["kind"]) == ("givens", 3, "keyed")
    assert "matrix" not in coding


def test_keys_and_attacks_can_be_removed_and_added():
    changed = Scenario.load("miao", {"coding.period": "never", "attacks.1.kind": "stealthy"})
    assert "period" not in table(changed)["coding"] and len(table(changed)["attacks"]) == 2
    assert len(table(changed.replace({"attacks.0": None}))["attacks"]) == 1


def test_a_saved_scenario_derives_everything_afresh(tmp_path):
    (tmp_path / "saved.toml").write_text(Scenario.load("miao").to_toml(), encoding="utf-8")
    saved = Scenario.load(tmp_path / "saved.toml", {"detector.false_alarm_rate": 1e-3})
    threshold = experiment_of(saved).estimator.detectors[0].attributes["threshold"]
    assert threshold == pytest.approx(-2 * np.log(1e-3))  # χ² with two degrees is exponential


def test_letter_case_does_not_matter():
    shouting = Scenario(STEPS=9, Seed=1, Plant="MIAO", Coding={"Kind": "Givens", "PERIOD": 3})
    quiet = paper_scenario(steps=9, coding={"kind": "givens", "period": 3})
    assert shouting.to_toml() == quiet.to_toml()


def test_a_plant_object_and_numpy_values():
    scenario = Scenario(
        plant=Plant(0.5 * np.eye(2), np.ones((2, 1)), np.eye(2)),
        steps=np.int64(7),
        coding={"kind": "fixed", "matrix": np.array(SIGMA_3)},
    )
    saved = table(scenario.replace({"plant.R": 4.0}))
    assert (saved["steps"], saved["coding"]["matrix"], saved["plant"]["R"]) == (7, SIGMA_3, 4)


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"coding": {"kind": "fixed", "matrix": SIGMA_3, "period": 5}}, "period = 5 has no effect"),
        ({"attacks": [{"kind": "stealthy", "start": 500}]}, "only 400 steps"),
        ({"attacks": [{"kind": "stealthy", "learner": "bilinear"}]}, "hears nothing"),
        (
            {
                "coding": {"kind": "none", "actuator": {"kind": "keyed"}},
                "links": {"sensor": {"loss": 0.1}},
            },
            "gate",
        ),
    ],
)
def test_what_is_probably_not_meant_is_warned_of(tables, words):
    (warning,) = paper_scenario(**tables).warnings
    assert words in warning


def test_a_run_from_python_issues_the_warnings(tmp_path):
    scenario = paper_scenario(
        plant={"A": 1.0, "B": 1.0, "C": 1.0}, coding={"kind": "givens"}, steps=5
    )
    with pytest.warns(UserWarning, match="keyed"):
        launch.run(scenario, tmp_path, engine="local")
