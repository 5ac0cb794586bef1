"""Where a learner's model of the loop fails, it must not crash or claim nonsense."""

import numpy as np
import pytest

from sigmaloop.attacker.attacks.stealthy.attack import Stealthy
from tests.learners.in_the_loop import FIXED, attacked, givens, watch
from tests.support import paper_scenario, trials

every_learner = pytest.mark.parametrize("learner", ["control-leak", "likelihood", "bilinear"])
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
FAULTS = [
    {"sensor": {"loss": 0.1}},
    {"sensor": {"delay": 1}},
    {"sensor": {"jitter": 1, "duplication": 0.1, "reordering": 0.1}},
    {"sensor": {"float32": True}},
    {"actuator": {"loss": 0.1}},
]


@every_learner
@pytest.mark.parametrize("kind", ["keyed", "aead"])
def test_nothing_is_learnt_of_a_keyed_or_encrypted_link(learner, kind):
    results = trials(attacked(learner, {"kind": kind}, 20, steps=60), 20)
    assert not results["code_identified"].any()
    assert np.isfinite(results["detection_delay"]).all()


@every_learner
@pytest.mark.parametrize(
    "actuator", [{"kind": "keyed"}, {"kind": "aead"}, {"kind": "fixed", "matrix": [[-2.0]]}]
)
def test_coded_commands_are_not_mistaken_for_commands(learner, actuator):
    results = trials(attacked(learner, FIXED | {"actuator": actuator}, 6, steps=10), 20)
    assert not results["code_identified"].any()


def test_a_rotation_of_one_command_hides_nothing():
    results = trials(attacked("control-leak", FIXED | {"actuator": givens(1)}, 6, steps=7), 20)
    assert results["code_error"].max() < 1e-8


@pytest.mark.slow
@pytest.mark.parametrize("links", FAULTS)
@pytest.mark.parametrize("period", [2, 3, 40])
def test_control_leak_is_not_misled_by_faults_that_it_cannot_see(links, period):
    seen = watch(attacked("control-leak", givens(period), 40, steps=80, links=links), 40)
    assert seen.error[seen.identified].max(initial=0) < (0.75 if period == 40 else 1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("links", FAULTS[:3])
def test_faults_behind_the_attacker_do_not_hinder_the_likelihood(links):
    results = trials(attacked("likelihood", FIXED, 200, steps=201, links=links), 60)
    assert np.median(results["code_error"]) < 0.2


@pytest.mark.slow
@pytest.mark.parametrize("learner", ["likelihood", "bilinear"])
@pytest.mark.parametrize("links", FAULTS)
def test_estimates_stay_finite_on_a_bad_network(learner, links):
    seen = watch(attacked(learner, givens(15), 10, steps=22, links=links), 4)
    assert np.isfinite(seen.error).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    "other",
    [
        {"kind": "bias", "value": 3.0},
        {"kind": "bias", "value": 3.0, "link": "actuator"},
        {"kind": "scale", "factor": 0.0},
        {"kind": "drop"},
        {"kind": "drop", "link": "actuator"},
        {"kind": "stealthy", "learner": "oracle"},
    ],
)
def test_control_leak_sees_through_another_attack_or_says_nothing(other):
    attacks = [
        {"kind": "stealthy", "learner": "control-leak", "start": 10},
        {**other, "start": 22, "stop": 33},
    ]
    seen = watch(paper_scenario(steps=80, coding=givens(5), attacks=attacks), 40)
    assert seen.error[seen.identified].max() < 1e-8
    assert seen.identified[-1].all()


def test_an_attack_cannot_write_into_the_senders_array(monkeypatch):
    monkeypatch.setattr(Stealthy, "tamper", lambda self, tap: np.add(tap.values, 1, out=tap.values))
    with pytest.raises(ValueError, match="read-only"):
        trials(attacked("none", FIXED, 0, steps=2), 2)


def test_with_no_equation_to_spare_a_lost_packet_makes_control_leak_believe_a_wrong_code():
    links = {"sensor": {"loss": 0.1}}
    results = trials(attacked("control-leak", FIXED, 6, steps=7, links=links), 200)
    assert (results["code_identified"] & (results["code_error"] > 0.1)).any()
