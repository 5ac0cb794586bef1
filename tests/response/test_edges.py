"""Discarding, rollback and readmission, on two random walks that are measured with unit noise.

The second trial always reads zero, and must never feel what happens in the first.
"""

import numpy as np
import pytest

from sigmaloop import Plant, Scenario
from sigmaloop.base.keystream import trial_keys
from sigmaloop.link.packets import Packet
from sigmaloop.scenario.scenario import experiment_of
from sigmaloop.simulation.assembly import prepared_code
from sigmaloop.simulation.defenders import build_estimator

STEADY = (1 + 5**0.5) / 2  # the prior's variance
LOST, HALF_A_NUMBER = "lost", [100, np.nan]


def decisions(readings, delay=0, rate=0.01, **response):
    """One for each reading, at the step of its arrival."""
    scenario = Scenario(
        plant=Plant(np.eye(2), None, np.eye(2)), seed=1, response={"discard": True} | response,
        detector={"false_alarm_rate": rate}, links={"sensor": {"delay": delay}},
    )  # fmt: skip
    plan, made = experiment_of(scenario).estimator, []
    estimator = build_estimator(plan, [prepared_code(plan.link, ())], trial_keys([1, 2]), 2)
    for step, reading in enumerate([*readings, *[LOST] * delay]):
        values = np.zeros((2, 2))
        values[0] = 7 if reading == LOST else reading
        made.append(
            estimator.decide(step, [Packet(step, values).where(np.r_[reading != LOST, True])])
        )
        estimator.advance(step, made[-1].u)
        assert not made[-1].xhat[1].any()
    return made[delay:]


def discarded(made):
    return [step for step, each in enumerate(made) if np.any(each.reading.discarded)]


def after_a_jump(readings):
    """A scalar filter, whose prior is widened by the first reading's zᵀS⁻¹z, up to a million."""
    mean, variance = 0, STEADY * min(2 * readings[0] ** 2 / (STEADY + 1), 1e6)
    for reading in readings:
        if reading not in (LOST, HALF_A_NUMBER):
            gain = variance / (variance + 1)
            mean, variance = mean + gain * (reading - mean), (1 - gain) * variance
        variance += 1
    return mean


@pytest.mark.parametrize("delay", [0, 2])
@pytest.mark.parametrize(
    ("level", "gap"), [(100, []), (1e4, []), (100, [LOST]), (100, [HALF_A_NUMBER])], ids=str
)
def test_readings_are_believed_again_after_ten_that_agree(level, gap, delay):
    jumped = [level, level + 1, level, *gap, *[level + 1, level] * 4]
    jumped += [level + 1] * (delay + 1)  # the tenth is judged only when no more can come for it
    made = decisions([0, 0, *jumped], delay)
    refused = [step for step in range(2, 13 + len(gap)) if not (gap and step == 5)]
    assert discarded(made) == refused
    assert made[-1].xhat[0] == pytest.approx([after_a_jump(jumped)] * 2, abs=1e-9)


def test_an_earlier_stray_reading_does_not_count_among_the_ten():
    assert discarded(decisions([100, 0, *[100] * 12])) == [0, *range(2, 13)]


def test_a_second_jump_needs_ten_more():
    made = decisions([0, *[100] * 11, *[200] * 12])
    assert discarded(made) == list(range(1, 23))
    assert made[-1].xhat[0] == pytest.approx(200, abs=1e-3)


@pytest.mark.parametrize(("rate", "g"), [(0.3, 3), (0.01, 12)])
def test_what_may_be_a_false_alarm_widens_the_covariance(rate, g):
    P = STEADY + 1
    *_, then = decisions([LOST, [np.sqrt(g * (P + 1)), 0], [1, 0]], rate=rate)
    P += (g / 2 - 1) * P**2 / (P + 1) + 1
    assert then.xhat[0] == pytest.approx([P / (P + 1), 0])


@pytest.mark.parametrize("gap", [LOST, HALF_A_NUMBER], ids=str)
def test_a_second_alarm_is_not_taken_for_a_false_one_even_after_a_gap(gap):
    *_, then = decisions([100, gap, [np.sqrt(12 * (STEADY + 3)), 0], [1, 0]])
    assert then.xhat[0] == pytest.approx([(STEADY + 3) / (STEADY + 4), 0])


@pytest.mark.parametrize(("rollback", "forgotten"), [(1, False), (2, True), (9, True)])
def test_rollback_reaches_its_last_step_even_at_the_start(rollback, forgotten):
    first, _, last = decisions([1, LOST, 100], rollback=rollback)
    assert last.xhat[0] == pytest.approx(0 if forgotten else first.xhat[0])


@pytest.mark.parametrize("delay", [0, 2])
def test_rollback_stops_where_the_readings_were_believed_again(delay):
    made = decisions([0, *[100] * 11, 102, 102, 500], delay, rollback=9)
    assert made[-2].xhat[0, 0] > 101 and made[-1].xhat[0] == pytest.approx(100, abs=1e-3)
