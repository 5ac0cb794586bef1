"""The shipped attacks that get past the keyed code, and the settings that stop them."""

import tomllib
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import chi2, ncx2

from launch.campaigns.plan import read_plan
from sigmaloop import Scenario
from tests.support import assert_rate, trials

GAPS = Path(__file__).parents[2] / "examples" / "campaigns" / "keyed-gaps.toml"
TRIALS = 500


@cache
def cells():
    cases = tomllib.loads(GAPS.read_text())["cases"]
    names = [(gap, defence) for gap in cases["gap"] for defence in cases["defence"]]
    return dict(zip(names, read_plan(GAPS, {}).cells, strict=True))


@cache
def run(gap, defence):
    scenario = tomllib.loads(cells()[gap, defence].to_toml())
    if defence == "aead":  # which is slow, and decides within the 40 steps of the longest silence
        return trials(Scenario(**scenario | {"steps": 90}), 50)
    return trials(Scenario(**scenario), TRIALS)


def share_in_time(results):
    breach = results["breach_time"]
    assert np.isfinite(breach).any()
    return (results["detection_delay"] <= breach).sum() / np.isfinite(breach).sum()


@pytest.mark.slow
def test_precise_sensors_are_breached_at_once_by_a_bias_that_hardly_changes_the_alarm_rate():
    """K ≈ S ≈ I. So Δe is the bias turned at random, and Δz the difference of two such."""
    results = run("precise sensors", "chi2")
    size = 0.15 * np.sqrt(2)
    assert size > 10 * np.sqrt(2e-4)
    assert (results["breach_time"] == 0).all()
    np.testing.assert_allclose(results["max_delta_e"], size, rtol=1e-3)
    angles = np.linspace(0, 2 * np.pi, 100, endpoint=False)
    rate = ncx2.sf(chi2.isf(1e-4, 2), 2, 2 * size**2 * (1 - np.cos(angles))).mean()
    assert_rate(results["attacked_alarms"].sum(), results["attacked_steps"].sum(), rate)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("gap", "defence", "at_most"),
    [
        ("precise sensors", "cusum", 0.05),
        ("lucky signs", "chi2", 0.99),
        ("noise inside the gate", "cusum", 0.99),
        ("one command, set-point", "gate 4.5", 0.05),
        ("one command, lossy link", "chi2", 0.05),
        ("excused silence", "aead", 0.2),
    ],
)
def test_it_gets_through(gap, defence, at_most):
    assert share_in_time(run(gap, defence)) < at_most


@pytest.mark.parametrize(
    ("gap", "defence"),
    [("precise sensors", "aead"), ("lucky signs", "aead"), ("one command, lossy link", "gate 4.5")],
)
def test_a_setting_closes_the_gap(gap, defence):
    assert share_in_time(run(gap, defence)) == 1


def test_a_tighter_gate_catches_most_of_the_noise_that_the_usual_one_misses():
    usual, tighter = (
        1 - share_in_time(run("noise inside the gate", defence)) for defence in ("chi2", "gate 4.5")
    )
    assert tighter < usual / 3


def test_blanking_gets_past_a_small_mask():
    coding = {"kind": "keyed", "mask": 0.1}
    tables = {"detector": {"false_alarm_rate": 1e-4}, "attacks": [{"kind": "scale", "start": 5}]}
    results = trials(Scenario(plant="miao", steps=60, coding=coding, **tables), 100)
    assert share_in_time(results) < 0.5
