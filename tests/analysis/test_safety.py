"""The verdict: every breach replays, and every claim of safety has its argument."""

import numpy as np
import pytest
from scipy import linalg, stats

from sigmaloop import Code, Plant, Scenario, analyse
from sigmaloop.analysis.plant_time import seconds_a_step
from sigmaloop.analysis.safety.case import Case
from sigmaloop.analysis.safety.judgement import judge
from sigmaloop.analysis.safety.verdict import verdict_on
from sigmaloop.scenario.scenario import experiment_of
from sigmaloop.simulation.batch import simulate
from sigmaloop.spec.component import LINKS
from sigmaloop.theory.forgery import any_commands, quiet_measurements
from sigmaloop.theory.holding.loop import held_loop
from tests.analysis.judging import gets_through
from tests.support import by_formula, frames, paper_scenario

AEAD = {"kind": "aead", "actuator": {"kind": "aead"}}
MODULAR = {"kind": "modular", "actuator": {"kind": "modular"}}
FIRST_BAD = {"trip": {"alarms": 1, "within": 1, "on": "links"}}
RARE = {"false_alarm_rate": 1e-6}
TANK = Plant(1, 0.2, 1, Q=1e-6, R=1e-4, dt=2, continuous=False)
LAG = Plant(0.9, 1, 1, Q=1e-4, R=1e-4)
SPRING = Plant(linalg.expm([[0, 0.3], [-0.3, -0.02]]), [[0], [0.1]], np.eye(2), Q=1e-8, R=1e-6)


def scenario_of(**tables):
    return Scenario(**{"steps": 80, "detector": RARE, "safety": {"min": -1, "max": 1}} | tables)


def judged(scenario):
    judgement = judge(case := Case(scenario))
    return judgement, verdict_on(case, judgement)


def words(bits, word=16):
    keys = {"bits": bits, "word": word, "range": [-4, 4]}
    return {"sensor": keys, "actuator": keys}


UNSAFE = {
    "resonance, where no steady push would do": {
        "plant": SPRING, "actuator": {"min": -0.5, "max": 0.5}, "steps": 150,
    },
    "a fed watchdog": {
        "plant": TANK, "coding": {"kind": "aead"}, "actuator": {"min": -0.1, "max": 0.1},
        "response": {"trip": {"alarms": 1, "within": 1}},
    },
    "keyed commands": {"plant": TANK, "coding": {"kind": "keyed", "actuator": {"kind": "keyed"}}},
    "measurements alone": {"plant": TANK, "coding": {"actuator": {"kind": "aead"}}},
    "an alarm that the rule tolerates": {
        "plant": LAG, "coding": {"actuator": {"kind": "aead"}},
        "response": {"trip": {"alarms": 2, "within": 50}},
    },
    "drops at a change of set-point": {
        "plant": TANK, "coding": AEAD, "events": [{"start": 50, "setpoint": 0.6}],
        "response": {"trip": {"alarms": 12, "within": 40}},
    },
    "drops in the first move": {
        "plant": Plant(1, 0.2, 1, Q=1e-6, R=1e-4, x0=-0.8), "coding": AEAD,
        "actuator": {"watchdog": 20},
    },
    "an excused silence": {
        "plant": TANK, "coding": AEAD, "events": [{"start": 50, "setpoint": 0.6}],
        "response": FIRST_BAD, "links": {link: {"loss": 0.02, "burst": 2} for link in LINKS},
    },
    "drops that a watchdog never sees": {
        "plant": Plant(1.3, 1, 1, Q=1e-4, R=1e-4), "coding": AEAD, "actuator": {"watchdog": 4},
    },
    "held commands that upset a stable plant": {"plant": LAG, "coding": AEAD},
    "few spare bits": {
        "plant": TANK, "coding": MODULAR, "links": words(13),
        "response": {"trip": {"alarms": 5, "within": 10, "on": "links"}},
    },
    "the shutdown itself": {
        "plant": Plant(1.1, 1, 1, Q=1e-4, R=1e-4), "coding": AEAD,
        "response": FIRST_BAD | {"shutdown": {"steps": 100}},
    },
    "a plant with no input": {"plant": Plant(0.9, None, 1)},
}  # fmt: skip


@pytest.mark.parametrize("name", UNSAFE)
def test_a_breach_is_found_and_replays_on_fresh_seeds(name):
    scenario = scenario_of(**UNSAFE[name])
    judgement, verdict = judged(scenario)
    assert (judgement.safe, judgement.basis, verdict[:7]) == (False, None, "UNSAFE:")
    breach = judgement.breaches[0]
    assert breach.attacks
    assert breach.in_shutdown == ("shutdown" in name) == ("during the shutdown" in verdict)
    attacked = scenario.replace(
        {"attacks": breach.attacks, **({} if scenario.plant.m else {"safety": None})}
    )
    passed = np.isfinite(
        simulate(experiment_of(attacked), [breach.seed, *range(500, 600)])["unsafe_step"]
    )
    assert passed[0]
    assert passed.mean() == pytest.approx(breach.passed, abs=0.2)
    assert breach.passed >= 0.3


@pytest.mark.slow
@pytest.mark.parametrize("name", ["resonance, where no steady push would do", "an excused silence"])
def test_a_breach_that_raises_no_alarm_answers_the_second_question_too(name):
    analysis = analyse(scenario := scenario_of(**UNSAFE[name]))
    assert analysis.vulnerable
    assert gets_through(scenario, analysis.threats[0].attacks) > 0.5


def test_the_scenarios_own_attack_is_tried_against_its_own_trip():
    # The oracle has the key, which nothing else that is tried has.
    oracle = {"kind": "bias", "link": "actuator", "value": 2, "learner": "oracle"}
    closed = scenario_of(plant=TANK, coding=MODULAR, links=words(8, 32), response=FIRST_BAD)
    assert judged(closed)[0].safe
    (breach,) = judged(closed.replace({"attacks": [oracle]}))[0].breaches
    assert (breach.name, breach.passed) == ("the scenario's own", 1)


def test_a_loop_that_passes_its_limits_by_itself_is_unsafe():
    judgement, verdict = judged(scenario_of(plant=Plant(0.9, 1, 1), coding=AEAD))
    assert (judgement.safe, judgement.breaches[0].attacks) == (False, [])
    assert "with no attack at all" in verdict


def test_the_bound_on_any_commands_is_the_sum_of_the_impulse_response():
    # A lag of 0.9 goes to 10 u, and its noise to a deviation of 0.01 / √(1 − 0.81).
    case = Case(scenario_of(plant=LAG, safety={"min": -2, "max": 2}))
    bound = any_commands(case.experiment, case.limits, np.array([-0.05]), np.array([0.1]))
    assert bound.inside
    assert 2 * bound.nearness == pytest.approx(1 + 5 * 0.01 / np.sqrt(0.19), rel=1e-3)


def test_the_bound_on_quiet_measurements_is_attained_by_the_zero_alarm_attack():
    plant = Plant(0.99, 1, 1, x0=0)  # whose reach is 251.87 at a false-alarm rate of 1%
    case = Case(Scenario(plant=plant, safety={"min": -1000, "max": 1000}))
    bound = quiet_measurements(
        case.experiment,
        case.limits,
        stats.chi2.ppf(0.99, 1),
        held_loop(case.experiment.model, (0,)),
    )
    assert 1000 * bound.nearness == pytest.approx(251.87 + 5 / np.sqrt(1 - 0.99**2), rel=2e-3)


SAFE = {
    "the actuator's range": (
        {"plant": SPRING, "actuator": {"min": -0.1, "max": 0.1}}, "proved", "SAFE:",
    ),
    "the first alarm": (
        {
            "plant": LAG, "coding": {"actuator": {"kind": "aead"}},
            "response": {"trip": {"alarms": 1, "within": 1}},
        },
        "proved", "SAFE UP TO THE TRIP:",
    ),
    "the first bad packet": (
        {"plant": TANK, "coding": AEAD, "response": FIRST_BAD}, "proved", "SAFE UP TO THE TRIP:",
    ),
    "enough spare bits": (
        {"plant": TANK, "coding": MODULAR, "links": words(9, 32), "response": FIRST_BAD},
        "proved", "SAFE UP TO THE TRIP:",
    ),
    "a shutdown that holds": (
        {"plant": LAG, "coding": AEAD, "response": FIRST_BAD | {"shutdown": {"steps": 50}}},
        "proved", "SAFE:",
    ),
    "a tolerant rule": (
        {"plant": TANK, "coding": AEAD, "response": {"trip": {"alarms": 4, "within": 20}}},
        "searched", "SAFE UP TO THE TRIP:",
    ),
    "a stable plant with no trip": (
        {"plant": LAG, "coding": AEAD, "actuator": {"on_missing": "zero"}}, "searched", "SAFE:",
    ),
    "a wrong model": (
        {
            "plant": TANK.to_table() | {"truth": {"B": 0.22}}, "coding": AEAD,
            "response": FIRST_BAD,
        },
        "searched", "SAFE UP TO THE TRIP:",
    ),
    "a nonlinear plant": (
        {"plant": "cart-pendulum-nonlinear", "coding": AEAD, "response": FIRST_BAD},
        "searched", "SAFE UP TO THE TRIP:",
    ),
    "an estimate that cannot stray": (
        {"plant": Plant(0.5, None, 1), "coding": {"kind": "aead"}}, "proved", "SAFE:",
    ),
}  # fmt: skip


@pytest.mark.parametrize("name", SAFE)
def test_safety_has_an_argument_and_claims_no_more(name):
    tables, basis, title = SAFE[name]
    judgement, verdict = judged(scenario_of(**tables))
    assert (judgement.safe, judgement.basis, judgement.breaches) == (True, basis, ())
    assert verdict.startswith(title)
    assert ("can always force a shutdown" in verdict) == ("response" in tables)
    assert ("With no input" in verdict) == ("TRIP" in title)


def test_the_verdict_says_when_the_plant_falls_with_no_input():
    # From 0.1, x⁺ = 1.1 x passes 1 in 25 steps, and the trip's own step comes before them.
    plant = Plant(1.1, 1, 1, Q=1e-14, R=1e-14, x0=0.1, dt=0.5, continuous=False)
    tables = {"controller": {"setpoint": 0.1}, "estimator": {"x0": 0.1}, "response": FIRST_BAD}
    _, verdict = judged(scenario_of(plant=plant, coding=AEAD, **tables))
    assert "then passes its limit after about 26 steps (13 s)" in verdict


UNPROVEN = {
    "longer than the run": {"plant": TANK, "actuator": {"min": -0.01, "max": 0.01}, "steps": 30},
    "dropped for ever": {"plant": Plant(1, 0.01, 1, Q=1e-8, R=1e-6), "coding": AEAD},
    "nonlinear plant or a wrong model": {
        "plant": LAG.to_table() | {"truth": {"B": 1.1}}, "actuator": {"min": -0.01, "max": 0.01},
    },
    "within five deviations": {
        "plant": Plant(0.5, 1, 1, Q=0.04, R=1e-4), "coding": AEAD, "response": FIRST_BAD,
        "safety": {"min": -0.99, "max": 0.99},
    },
    "once in 65,536 forced shutdowns": {
        "plant": TANK, "coding": MODULAR, "links": words(16, 32), "response": FIRST_BAD,
    },
    # Four tries in fifty steps of two seconds, and one in 65,536 of them accepted.
    "about once in 19 days of trying": {
        "plant": TANK, "coding": MODULAR, "links": words(16, 32),
        "response": {"trip": {"alarms": 5, "within": 50}},
    },
}  # fmt: skip


@pytest.mark.parametrize("phrase", UNPROVEN)
def test_a_failed_search_is_no_proof_and_the_open_way_is_named(phrase):
    judgement, verdict = judged(scenario_of(**UNPROVEN[phrase]))
    assert (judgement.safe, judgement.basis) == (None, None)
    assert "not shown safe" in verdict
    assert phrase in verdict


@pytest.mark.parametrize(("declared", "name"), [((), "modular"), (("authenticates",), "mine")])
def test_an_identity_code_is_forged_whatever_it_is_called_or_claims(declared, name):
    class Identity(Code):
        kind, declares = name, declared

        def sigma(self, epoch):
            return np.eye(self.width)[None]

    coding = {"kind": name, "actuator": {"kind": name}}
    scenario = scenario_of(plant=TANK, coding=coding, response=FIRST_BAD, plugins=[Identity])
    assert judged(scenario)[0].safe is False


def test_the_formulas_alone_can_show_a_breach_but_never_safety():
    closed = by_formula(scenario_of(**SAFE["the first bad packet"][0]))
    assert (closed.safe, closed.defence) == (None, None)
    scenario = scenario_of(plant=TANK, steps=400)
    analysis = by_formula(scenario)
    attacked = scenario.replace({"attacks": analysis.breaches[0].attacks})
    assert analysis.safe is False
    assert np.isfinite(simulate(experiment_of(attacked), range(5))["unsafe_step"]).all()


def test_discarding_lets_more_of_a_steady_run_of_forgeries_pass():
    links = {"sensor": {"bits": 16, "word": 16, "range": [-100, 100]}}
    scenario = paper_scenario(
        steps=300, coding={"kind": "modular"}, links=links, detector={"false_alarm_rate": 1e-4},
        attacks=[{"kind": "bias"}],
    )  # fmt: skip
    assert by_formula(scenario).links[0].forgery_passes_chi2 == pytest.approx(0.00551, rel=0.01)
    discarding = scenario.replace({"response.discard": True})
    measured = 1 - frames(discarding, range(100))["alarm"][50:].mean()
    assert by_formula(discarding).links[0].forgery_passes_chi2 == pytest.approx(measured, rel=0.3)


def test_the_reactor_keeps_its_time_in_hours():
    assert seconds_a_step(Scenario(plant="ricker-reactor")) == 360
