"""Learning a Σ that never changes, through the real loop."""

import numpy as np
import pytest

from tests.learners.in_the_loop import FIXED, attacked, givens
from tests.support import trials


def code_errors(learner, observe, count, coding=FIXED):
    return trials(attacked(learner, coding, observe, steps=observe + 1), count)["code_error"]


@pytest.mark.parametrize(("plant", "needed", "steps"), [("miao", 6, 400), ("batch-reactor", 4, 60)])
def test_control_leak_is_exact_and_then_stealthy(plant, needed, steps):
    results = trials(attacked("control-leak", FIXED, needed, steps=steps, plant=plant), 300)
    assert results["code_identified"].all()
    assert results["code_error"].max() < 1e-8
    assert np.isnan(results["stealth_time"]).all()
    assert results["max_delta_e"].min() > 50

    short = trials(attacked("control-leak", FIXED, needed - 1, steps=steps, plant=plant), 50)
    assert not short["code_identified"].any()
    assert np.isfinite(short["stealth_time"]).all()


# The medians are from a separate script, to two digits. The margin is for the sampling error.
@pytest.mark.parametrize(
    ("learner", "observe", "median"),
    [
        ("bilinear", 6, 3.0),
        ("bilinear", 25, 1.2),
        ("bilinear", 200, 1.2),
        ("likelihood", 25, 0.38),
        ("likelihood", 200, 0.14),
    ],
)
def test_median_error_on_the_papers_plant(learner, observe, median):
    assert np.median(code_errors(learner, observe, 300)) == pytest.approx(median, rel=0.2)


@pytest.mark.parametrize("observe", [6, 25, 200])
def test_control_leak_is_left_with_rounding(observe):
    assert np.median(code_errors("control-leak", observe, 100)) < 1e-13


def test_knowing_that_the_code_is_a_rotation_helps_the_likelihood():
    general, angle = (code_errors("likelihood", 25, 300, code) for code in (FIXED, givens()))
    assert np.median(angle) < np.median(general) / 2


@pytest.mark.slow
def test_the_bilinear_attacker_lasts_longer_with_more_data_but_does_less_harm():
    def medians(learner, observe):
        results = trials(attacked(learner, FIXED, observe, steps=observe + 400), 150)
        lasted = np.nan_to_num(results["stealth_time"], nan=np.inf)
        return np.median(lasted), np.median(results["stealth_damage"])

    blind_time, blind_damage = medians("none", 0)
    assert (blind_time, round(blind_damage, 1)) == (12, 6.9)
    times, damages = zip(*(medians("bilinear", observe) for observe in (5, 25, 200)), strict=True)
    assert times[0] < blind_time < times[1]
    assert times[2] > 200  # about half never cross M, so the median itself may be finite or not
    assert damages == pytest.approx((2.6, 2.6, 2.3), rel=0.2)
