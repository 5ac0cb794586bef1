"""`safe` and its advice, with several devices and with stolen keys."""

import numpy as np
import pytest

from sigmaloop import analyse
from sigmaloop.analysis.safety.case import Case
from sigmaloop.analysis.safety.judgement import judge
from tests.sensors.loops import AEAD, devices, four_outputs, vehicle
from tests.support import by_formula, trials

LIMITS = {"min": [-20, -50], "max": [20, 50]}
FIRST_ALARM = {"response.trip": {"alarms": 1, "within": 1}, "detector.false_alarm_rate": 1e-6}
FIRST_GAP = {"response.trip": {"alarms": 1, "within": 1, "on": "links"}}


def sealed(**tables):
    return vehicle(**{"coding": AEAD, "safety": LIMITS, "steps": 60, **tables})


@pytest.mark.parametrize(
    ("owns", "rule", "safe"),
    [
        ([], FIRST_GAP, True),
        (["a"], FIRST_GAP, False),
        (["a"], FIRST_ALARM, True),
        (["c"], FIRST_ALARM, False),
    ],
)
def test_a_stolen_key_opens_an_encrypted_link(owns, rule, safe):
    scenario = sealed(attacker={"owns": owns}).replace(rule)
    judgement = judge(Case(scenario))
    assert judgement.safe is safe
    for breach in judgement.breaches[:1]:
        assert np.isfinite(
            trials(scenario.replace({"attacks": breach.attacks}), 20)["unsafe_step"]
        ).any()


def test_one_device_without_a_code_is_as_good_as_stolen():
    sensors = devices([0], [1], [2], coding=[None, None, {"kind": "none"}])
    assert judge(Case(sealed(sensors=sensors).replace(FIRST_ALARM))).safe is False


def test_no_code_is_advised_against_one_who_has_the_key():
    analysis = analyse(sealed(attacker={"owns": ["c"]}))
    assert (analysis.safe, analysis.defence, analysis.exposes_all) == (False, None, False)
    assert "no code stops it" in analysis.advice[0]
    assert "authenticates" not in analysis.declared["sensor"]


@pytest.mark.slow
@pytest.mark.parametrize("owns", [[], ["a"]])
def test_the_defence_holds_when_it_is_followed(owns):
    own = [None, {"kind": "keyed"}, {"kind": "fixed", "matrix": [[2]]}]
    scenario = sealed(
        coding={}, sensors=devices([0], [1], [2], coding=own), attacker={"owns": owns}
    )
    analysis = analyse(scenario)
    assert analysis.safe is False
    protected = scenario.replace(analysis.defence)
    again = analyse(protected)
    assert again.safe
    assert "key is stolen, least of all that of c" in again.verdict
    for attack in ({"kind": "ramp", "slope": 0.1}, {"kind": "zero-alarm"}, {"kind": "drop"}):
        attacked = protected.replace({"attacks": [attack | {"sensors": ["a"], "start": 5}]})
        assert np.isnan(trials(attacked, 50)["unsafe_step"]).all()


def test_the_margin_is_that_of_the_block_matrix_with_the_stolen_blocks_left_out():
    blocks = [{"kind": "fixed", "matrix": each} for each in ([[0, 1], [-1, 0]], [[2, 1], [0, 1]])]
    scenario = four_outputs(sensors=devices([0, 1], [2, 3], coding=blocks))
    for owns, first in (([], blocks[0]["matrix"]), (["a"], np.eye(2))):
        whole = np.block(
            [[np.array(first), np.zeros((2, 2))], [np.zeros((2, 2)), np.array(blocks[1]["matrix"])]]
        )
        alone = four_outputs(sensors=[], coding={"kind": "fixed", "matrix": whole})
        found = by_formula(scenario.replace({"attacker.owns": owns}))
        assert found.margin == pytest.approx(by_formula(alone).margin)
