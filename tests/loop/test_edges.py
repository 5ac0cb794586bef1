"""The receiver, the filter and the actuator, driven by hand to the edge of each rule."""

import numpy as np
import pytest

from sigmaloop.base.keystream import trial_keys
from sigmaloop.defender.actuator import actuator_for
from sigmaloop.defender.commands import command_model_for
from sigmaloop.link.packets import Packet
from sigmaloop.link.receiver import receiver_for
from sigmaloop.scenario.scenario import experiment_of
from sigmaloop.simulation.assembly import prepared_code
from sigmaloop.simulation.defenders import build_estimator
from tests.support import frames, paper_scenario

SCALAR = {"A": 2.0, "B": 1.0, "C": 1.0}
TWO_INPUTS = {"A": np.eye(2) / 2, "B": np.eye(2), "C": np.eye(2)}


def plan_of(**tables):
    return experiment_of(paper_scenario(**tables)).estimator


def estimator_of(trials=1, **tables):
    plan = plan_of(**tables)
    return build_estimator(plan, [prepared_code(plan.link, ())], trial_keys(range(trials)), trials)


def packet(step, *rows):
    return [Packet(step, np.array(rows, float))]


def receiver_of(**tables):
    link = plan_of(**tables).link
    return receiver_for(link, prepared_code(link, ()), lambda: [bytes(32)])


@pytest.mark.parametrize("claimed", [4, 6])
def test_a_lone_packet_of_another_step_is_rejected(claimed):
    receiver = receiver_of()
    assert receiver.accept(5, packet(claimed, [1, 1])) == []
    assert receiver.report(True).rejected == 1


def test_a_stale_packet_behind_the_genuine_one_is_counted():
    receiver = receiver_of()
    assert len(receiver.accept(5, packet(5, [1, 1]) + packet(4, [1, 1]))) == 1
    assert receiver.report(False).rejected == 1


def test_a_packet_is_taken_once_even_at_the_oldest_age_allowed():
    receiver, arrivals = receiver_of(links={"sensor": {"duplication": 1.0}}), []
    for step in range(2):
        arrivals.append(len(receiver.accept(step, packet(0, [1, 1]) * (step == 0))))
    report = receiver.report(False)
    assert (arrivals, report.duplicates, report.rejected) == ([1, 0], 1, 0)
    assert receiver.report(True).duplicates == 0


def test_silence_is_counted_from_the_first_step_and_anew_after_a_packet():
    receiver, missing = receiver_of(detector={"missing_limit": 2}), [True, True, False, True, True]
    assert [receiver.report(each).alarm for each in missing] == [False, True, False, False, True]
    assert receiver.report(False, True).alarm


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_the_filter_after_a_loss_does_not_depend_on_the_units(unit):
    lossy = paper_scenario(steps=80, links={"sensor": {"loss": 0.1}})
    scaled = lossy.replace({"plant.Q": unit**2, "plant.R": unit**2})
    expected, found = (frames(each, [3])["statistic"] for each in (lossy, scaled))
    np.testing.assert_allclose(found, expected, rtol=1e-8)


def test_the_filter_returns_to_its_steady_state_after_a_gap():
    estimator, varying = estimator_of(), []
    for step in range(60):
        estimator.advance(step, estimator.decide(step, packet(step, [0, 0]) * (step != 3)).u)
        varying.append(estimator.tracker._covariance is not None)
    assert varying[2:5] == [False, True, True] and not varying[-1]


def test_the_filter_takes_the_first_measurement_after_a_silence_that_would_overflow():
    estimator = estimator_of(plant=SCALAR)
    for step in range(600):  # the variance grows fourfold a step
        estimator.advance(step, estimator.decide(step, []).u)
    assert estimator.decide(600, packet(600, [7])).xhat.item() == pytest.approx(7)


@pytest.mark.parametrize("unit", [1e-3, 1e6])
@pytest.mark.parametrize("setpoint", [0, 2.5])
def test_a_restarted_filter_believes_its_first_measurement(unit, setpoint):
    plant = {"A": 0.5, "B": 1.0, "C": 1.0, "Q": unit**2, "R": unit**2}
    estimator = estimator_of(plant=plant, controller={"setpoint": setpoint * unit})
    estimator.tracker.forget()
    decision = estimator.decide(9, packet(9, [50 * unit]))
    assert decision.xhat.item() == pytest.approx(50 * unit, rel=1e-3)
    assert not decision.reading.alarms[0].any()


def test_a_restarted_filter_ignores_a_packet_from_before_its_first_step():
    estimator = estimator_of(plant=SCALAR, links={"sensor": {"duplication": 1e-9}})
    estimator.tracker.forget()
    assert estimator.decide(9, packet(8, [7])).xhat.item() == 0


@pytest.mark.parametrize(("noise", "x0", "size"), [(1e-12, 0, 1), (8, 30, 4 + 30)])
@pytest.mark.parametrize("share", [0.99, 1.01])
def test_a_residual_is_rejected_past_a_million_times_the_signals_size(noise, x0, size, share):
    plant = {"A": 0.0, "B": 1.0, "C": 1.0, "Q": noise, "R": noise, "x0": x0}
    decision = estimator_of(plant=plant).decide(0, packet(0, [x0 + share * 1e6 * size]))
    assert decision.link.rejected == (share > 1)


@pytest.mark.parametrize(("policy", "held"), [("hold", 1), ("zero", 0)])
def test_a_command_too_late_to_send_is_predicted_as_the_actuator_treats_it(policy, held):
    estimator = estimator_of(plant=SCALAR, actuator={"on_missing": policy})
    first = estimator.decide(0, packet(0, [3]))
    estimator.advance(0, first.u)
    second = estimator.decide(1, [])
    estimator.advance(1, None)
    expected = 2 * second.xhat + held * first.u
    np.testing.assert_allclose(estimator.decide(2, []).xhat, expected)


@pytest.mark.parametrize("bad", [np.nan, 1e12])
def test_one_trials_absurd_measurement_spoils_neither_it_nor_the_others(bad):
    decision = estimator_of(2, plant=SCALAR).decide(0, packet(0, [1], [bad]))
    assert decision.link.rejected.tolist() == [0, 1]
    assert decision.xhat.ravel() == pytest.approx([(1 + 5**0.5) / 4, 0])


def test_a_detectors_memory_waits_in_a_trial_that_had_no_measurement():
    estimator = estimator_of(
        2, plant=SCALAR | {"A": 0.0}, detector={"kind": "windowed", "window": 2}
    )
    for step, y in enumerate([9, 2, 6, 4]):
        present = np.array([True, step != 2])
        reading = estimator.decide(step, [packet(step, [y], [y])[0].where(present)]).reading
        assert np.all(reading.measured == np.where(present, step, -1))
        estimator.advance(step, None)
    assert reading.statistics[0] == pytest.approx([(6**2 + 4**2) / 2, (2**2 + 4**2) / 2])


@pytest.mark.parametrize("acknowledged", [False, True])
def test_only_acknowledgements_tell_the_filter_that_a_command_is_late(acknowledged):
    plan = plan_of(actuator={"acknowledged": acknowledged}, links={"actuator": {"delay": 1}})
    applied = command_model_for(plan, trial_keys([1]), 1).applied(0, np.ones((1, 1)))
    assert applied.item() == (0 if acknowledged else 1)


def test_the_estimator_falls_silent_on_its_detectors_alarms():
    estimator, halted = estimator_of(response={"trip": {"alarms": 2, "within": 3}}), []
    for step, y in enumerate([0, 100, -100, 0]):
        halted.append(np.any(estimator.decide(step, packet(step, [y, y])).halted))
        estimator.advance(step, None)
    assert halted == [False, False, True, True]


def test_a_set_point_or_a_watermark_may_leave_an_input_out():
    held = estimator_of(plant=TWO_INPUTS, controller={"setpoint": [2, 0]}, estimator={"x0": [2, 0]})
    assert held.decide(0, packet(0, [2, 0])).u[0] == pytest.approx([1, 0])
    marked = estimator_of(plant=TWO_INPUTS, controller={"watermark": [1, 0]})
    assert (marked.decide(0, packet(0, [0, 0])).u != 0).tolist() == [[True, False]]


def test_before_any_command_both_ends_hold_the_operating_points_input():
    plan = plan_of(plant="quadruple-tank-nonlinear")
    actuator = actuator_for(plan.actuator, prepared_code(plan.actuator.link, ()), None, 1)
    for applied in (actuator.step(0, [])[0], command_model_for(plan, None, 1).applied(0, None)):
        assert applied[0] == pytest.approx(plan.model.u_target) and applied.min() > 1


def actuator_of(trials, **tables):
    plan = plan_of(plant=TWO_INPUTS, **tables).actuator
    return actuator_for(plan, prepared_code(plan.link, ()), trial_keys(range(trials)), trials)


def test_each_trials_command_may_grow_a_thousandfold_on_its_own_last_input():
    actuator = actuator_of(3)
    actuator.step(0, packet(0, [0, 1e5], [0, 1e5], [1, 0]))
    applied, report = actuator.step(1, packet(1, [0.99e8, 0], [1.01e8, 0], [0.99e8, 0]))
    assert report.rejected.tolist() == [0, 1, 1]
    assert applied.tolist() == [[0.99e8, 0], [0, 1e5], [1, 0]]


@pytest.mark.parametrize("trials", [1, 2, 3])
def test_the_gate_watches_every_channel_of_every_trial(trials):
    quiet = [[0, 0]] * (trials - 1)
    applied, report = actuator_of(trials, actuator={"gate": 5}).step(0, packet(0, *quiet, [0, 99]))
    assert report.alarm.tolist() == [False] * (trials - 1) + [True]
    assert applied[-1].tolist() == [0, 99]
