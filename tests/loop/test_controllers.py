"""Controllers with a state, and [[events]]."""

import control
import numpy as np
import pytest
from numpy.testing import assert_allclose

from sigmaloop import InputError, Scenario
from sigmaloop.analysis.safety.patterns import outage
from sigmaloop.scenario.scenario import experiment_of
from sigmaloop.theory.limits import limits_of
from sigmaloop.theory.outage import Outages
from tests.support import assert_rate, by_formula, frames, model_of, trials

PI = [{"kp": 3, "ki": 0.1}, {"output": 1, "input": 1, "kp": 2.7, "ki": 0.07}]
LEAD = {
    "A": -0.2 * np.eye(2),
    "B": np.eye(2),
    "C": 0.3 * np.eye(2),
    "D": np.eye(2),
    "continuous": True,
}
LAWS = {"pi": {"pi": PI}, "integral": {"integral_weight": 0.01}, "linear": {"linear": LEAD}}
SILENT = {"name": "quadruple-tank", "x0": 0, "truth": {"Q": 0, "R": 0}}
each_law = pytest.mark.parametrize("law", LAWS)


def tank(law, **tables):
    return Scenario(**{"plant": "quadruple-tank", "controller": LAWS[law], "seed": 1, **tables})


@pytest.mark.parametrize("law", ["pi", "linear"])
def test_a_step_of_the_set_point_is_answered_as_in_python_control(law):
    scenario = tank(law, plant=SILENT, steps=100, events=[{"start": 10, "setpoint": [1, -0.5]}])
    plant, eye = scenario.plant, np.eye(2)
    regulator = control.ss(eye, 2 * np.diag([0.1, 0.07]), eye, np.diag([3, 2.7]), 2)
    if law == "linear":
        regulator = control.c2d(control.ss(*(LEAD[key] for key in "ABCD")), 2)
    loop = control.feedback(control.ss(plant.A, plant.B, plant.C, 0, 2) * regulator, eye)
    expected = control.forced_response(loop, U=np.outer([1, -0.5], np.arange(100) >= 10)).outputs
    assert_allclose(frames(scenario, [0])["y"][:, 0], expected.T, atol=1e-12)


def test_integral_action_is_the_lqr_of_the_widened_plant():
    model = model_of(tank("integral"))
    A = np.block([[model.A, np.zeros((4, 2))], [-2 * model.C, np.eye(2)]])
    gain, _, _ = control.dlqr(
        A, np.vstack([model.B, np.zeros((2, 2))]), np.diag([1] * 4 + [0.01] * 2), np.eye(2)
    )
    assert_allclose(np.hstack([model.L, model.compensator.H]), -gain, atol=1e-9)


@pytest.mark.parametrize(
    ("controller", "offset"), [({}, True), (LAWS["pi"], False), (LAWS["integral"], False)]
)
def test_only_an_integral_takes_out_a_steady_load(controller, offset):
    scenario = Scenario(
        plant=SILENT, controller=controller, steps=900, events=[{"start": 5, "input": [0.5, 0]}]
    )
    error = abs(frames(scenario, [0])["y"][-1, 0]).max()
    assert error > 0.1 if offset else error < 1e-6


@pytest.mark.parametrize("law", ["pi", "integral"])
def test_anti_windup_cuts_the_overshoot_after_a_limit(law):
    tables = {
        "plant": SILENT,
        "actuator": {"min": -1, "max": 1},
        "events": [{"start": 1, "setpoint": 3}],
    }
    guarded = tank(law, **tables)
    peaks = [
        frames(each, [0])["y"].max()
        for each in (guarded, guarded.replace({"controller.anti_windup": False}))
    ]
    assert peaks[0] < 3.15 and peaks[1] > 3.7


def test_a_discarded_measurement_does_not_reach_a_pi_loop():
    attack = {"kind": "bias", "value": 50, "start": 20, "duration": 3}
    every = frames(tank("pi", steps=30, attacks=[attack], response={"discard": True}), range(20))
    assert every["discarded"][20:23].all() and abs(every["u"]).max() < 2


@each_law
def test_the_normal_sizes_and_the_false_alarm_rate_are_those_of_the_loop(law):
    scenario = tank(law, controller=LAWS[law] | {"watermark": 0.01}, steps=500)
    every, spread = frames(scenario, range(400)), model_of(scenario).spread
    for name, key in (("x", "state"), ("u", "command"), ("y", "output")):
        assert_allclose(every[name][200:].std(axis=(0, 1)), getattr(spread, key), rtol=0.04)
    assert_rate(every["alarm"].sum(), every["alarm"].size, 0.01)


@each_law
@pytest.mark.parametrize("commands", ["overheard", "computed"])
def test_zero_alarm_attains_the_reach(law, commands):
    attack = {"kind": "zero-alarm", "state": 1, "commands": commands, "stop": 60}
    every = frames(tank(law, plant=SILENT, steps=61, attacks=[attack]), [0])
    assert not every["alarm"][:60].any()
    assert every["x"][60, 0, 1] == pytest.approx(by_formula(tank(law, steps=60)).reach[1], rel=1e-4)


@each_law
@pytest.mark.parametrize("link", ["sensor", "actuator", "both"])
def test_steer_moves_the_state_as_far_as_it_plans(law, link):
    attack = {"kind": "steer", "link": link, "state": 2, "distance": 1.5}
    every = frames(tank(law, plant=SILENT, steps=80, attacks=[attack]), [0])
    assert every["x"][-1, 0, 2] == pytest.approx(1.5, rel=1e-6)


@pytest.mark.parametrize("controller", [{}, *LAWS.values()], ids=["lqr", *LAWS])
def test_control_leak_reads_the_code_off_any_law_at_any_set_point(controller):
    attack = {"kind": "bias", "start": 60, "learner": "control-leak", "observe": 50}
    scenario = Scenario(
        plant="quadruple-tank", controller=controller, steps=61, attacks=[attack],
        coding={"kind": "fixed", "matrix": [[0.7, 0.5], [-0.5, 0.7]], "units": "noise"},
        events=[{"start": 25, "setpoint": [1, 0.5]}],
    )  # fmt: skip
    assert trials(scenario, 10)["code_error"].max() < 1e-6


@each_law
@pytest.mark.parametrize("kind", ["innovation", "zero-alarm"])
def test_a_copy_of_the_filter_follows_limits_and_changes_of_the_set_point(law, kind):
    """`innovation` needs the first 40 steps to tell that what it overhears is no command."""
    scenario = tank(
        law, steps=140, actuator={"min": -1, "max": 1}, events=[{"start": 60, "setpoint": 2}],
        coding={"actuator": {"kind": "aead"}}, attacks=[{"kind": kind, "start": 40}],
    )  # fmt: skip
    every = frames(scenario, range(100))
    assert (every["applied"] == 1).any() and every["alarm"][40:].mean() < 0.015


def test_an_outages_spread_is_that_of_the_simulated_loop():
    drop = {"kind": "drop", "start": 30, "stop": 70}
    scenario = tank("pi", steps=71, attacks=[drop])
    deviation = frames(scenario, range(4000))["x"][70, :, 0].std()
    limited = experiment_of(scenario.replace({"safety.max": [1, *[np.inf] * 3]}))
    starts, ends, lost = np.array([30]), np.array([40]), outage(0, 41)[None]
    course = Outages(limited, limits_of(limited)).follow(starts, lost, ends, np.zeros(1, bool))
    assert course.spread[0, -1] == pytest.approx(5 * deviation, rel=0.05)


@pytest.mark.parametrize("controller", [{}, LAWS["pi"]], ids=["lqr", "pi"])
def test_a_change_of_set_point_is_no_attack_to_a_true_model(controller):
    """The default limits, the keyed code's gate and the cost all allow for it."""
    keyed = {"kind": "keyed", "actuator": {"kind": "keyed"}}
    events = [{"start": 50, "setpoint": [3, 2]}, {"start": 300, "setpoint": [-1, -1]}]
    scenario = Scenario(
        plant="quadruple-tank", controller=controller, coding=keyed, events=events, steps=600
    )
    every = frames(scenario, range(100))
    assert_allclose(every["y"][[299, 599]].mean(axis=1), [[3, 2], [-1, -1]], atol=0.05)
    assert_rate(every["alarm"].sum(), every["alarm"].size, 0.01)
    assert not every["unsafe_steps"].any() and every["control_cost"][[299, 599]].mean() < 0.2


def test_a_load_acts_in_its_own_steps_on_the_twin_too_and_alarms():
    plant = {"A": 0, "B": 2, "C": 1, "R": 1e-2, "Q": 1e-2, "x0": 0, "truth": {"Q": 0, "R": 0}}
    events = [{"start": 3, "stop": 5, "input": 1}, {"start": 4, "state": 10}]
    every = frames(Scenario(plant=plant, steps=7, events=events), [0])
    assert every["x"].ravel().tolist() == [0, 0, 0, 0, 2, 12, 10]
    assert not every["applied"].any() and not every["delta_e"].any()
    assert every["baseline_alarms"].ravel().tolist() == [False] * 4 + [True] * 3


def test_before_its_first_command_the_actuator_holds_the_operating_point():
    scenario = Scenario(plant="quadruple-tank-nonlinear", steps=3, links={"actuator": {"delay": 2}})
    assert (frames(scenario, [0])["applied"][:2] == 3).all()


def test_a_delay_that_a_pi_loop_cannot_bear_is_warned_of():
    warnings = [tank("pi", links={"actuator": {"delay": delay}}).warnings for delay in (1, 12)]
    assert warnings[0] == () and "unstable with a delay of 12" in warnings[1][0]


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"controller": {"pi": {"kp": -3, "ki": -1}}}, "controller: the loop is not stable"),
        ({"controller": {"pi": {"kp": 1, "output": 2}}}, r"pi\.0\.output: the plant has 2 outputs"),
        ({"controller": {"pi": {"ki": 1}}}, r"pi\.0\.kp: it is missing"),
        ({"controller": {"pi": PI, "integral_weight": 1}}, "each make the controller; keep one"),
        ({"controller": {"anti_windup": False}}, "no state to wind up"),
        ({"controller": {"integral_weight": -1}}, "give no negative weight"),
        ({"controller": {"linear": LEAD | {"B": [1, 2, 3]}}}, r"controller\.linear\.B: "),
        ({"plant": "miao", "controller": {"integral_weight": 1}}, "1 input cannot hold 2 outputs"),
        (
            {"plant": "cart-pendulum", "controller": {"integral_weight": [0, 1]}},
            "no controller holds",
        ),
        ({"events": [{"start": 5}]}, r"events\.0: it does nothing"),
        ({"events": [{"setpoint": 1}]}, r"events\.0\.start: it is missing"),
        ({"events": [{"start": 5, "stop": 5, "input": 1}]}, "5 is not after start"),
        ({"events": [{"start": 5, "stop": 9, "setpoint": 1}]}, "a set-point stays until the next"),
        ({"events": [{"start": 5, "setpoint": 1}] * 2}, "another event changes the set-point"),
        ({"events": [{"start": 5, "state": [1, 2]}]}, r"events\.0\.state: .* a list of 4"),
        (
            {"events": [{"start": 5, "setpoint": 9}], "actuator": {"max": 1}},
            r"events\.0\.setpoint: holding",
        ),
    ],
)
def test_faults(tables, message):
    with pytest.raises(InputError, match=message):
        Scenario(**{"plant": "quadruple-tank", **tables})
