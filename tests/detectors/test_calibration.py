"""Thresholds against formulas and methods that share nothing with the product's."""

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.stats import chi2

from sigmaloop import Detector, Evidence, InputError
from sigmaloop.defender.detectors.calibration import simulated_quantile
from sigmaloop.plugins.registry import build
from sigmaloop.scenario.scenario import experiment_of
from tests.support import model_of, paper_scenario

RATES = [1e-1, 1e-2, 1e-4, 1e-6]


def settled(p, **detector):
    plant = {"A": 0.5 * np.eye(p), "C": np.eye(p)}
    scenario = paper_scenario(plant=plant, detector=detector)
    return build(experiment_of(scenario).estimator.detectors[0], Detector)


@pytest.mark.parametrize("rate", RATES)
def test_windowed_at_every_fill(rate):
    detector = settled(3, kind="windowed", window=5, false_alarm_rate=rate)
    rates = chi2.sf(detector.threshold / detector.stretch, 3 * np.arange(1, 6))
    np.testing.assert_allclose(rates, rate, rtol=1e-9)


@pytest.mark.parametrize("rate", RATES)
@pytest.mark.parametrize("p", [1, 4])
def test_two_sided_at_every_fill(p, rate):
    detector = settled(p, kind="two-sided", window=30, false_alarm_rate=rate)
    for count, level in enumerate(detector.threshold / detector.stretch, 1):
        d = count * p

        def excess(log_ratio, d=d, level=level):
            return d * (np.expm1(log_ratio) - log_ratio) - level

        quiet, loud = d * np.exp([brentq(excess, -100, 0), brentq(excess, 0, 10)])
        assert chi2.cdf(quiet, d) + chi2.sf(loud, d) == pytest.approx(rate, rel=1e-6)


@pytest.mark.parametrize("rate", [*RATES, 1e-9])
@pytest.mark.parametrize("drift", [3, 8])
def test_cusum_is_a_queue_with_exponential_service(drift, rate):
    """With p = 2 the sum is the wait in a D/M/1 queue, and U + drift is exponential too."""
    detector = settled(2, kind="cusum", drift=drift, false_alarm_rate=rate)
    busy = brentq(lambda s: s - np.exp(-drift * (1 - s) / 2), 0, 1 - 1e-6)
    late = np.exp(-(1 - busy) * (detector.threshold + drift) / 2)
    assert late == pytest.approx(rate, rel=0.005)
    first = chi2.sf(detector.threshold - detector.head_start[0] + drift, 2)
    assert first == pytest.approx(rate, rel=0.005)


def run_length(p, drift, threshold, cells=800):
    """Brook and Evans's chain, solved directly."""
    width = threshold / (cells - 0.5)
    centres = width * np.arange(cells)
    below = chi2.cdf(centres + width / 2 + drift - centres[:, None], p)
    return np.linalg.solve(np.eye(cells) - np.diff(below, prepend=0), np.ones(cells))[0]


@pytest.mark.slow
@pytest.mark.parametrize("rate", RATES)
@pytest.mark.parametrize("p", [1, 2, 10])
def test_a_restarting_cusum_has_the_run_length_asked_for(p, rate):
    detector = settled(p, kind="cusum", restart=True, false_alarm_rate=rate)
    drift = p + np.sqrt(p / 2)
    assert run_length(p, drift, detector.threshold) == pytest.approx(1 / rate, rel=0.01)


@pytest.mark.parametrize("rate", [1e-1, 1e-3])
def test_a_simulated_threshold_gives_the_rate(rate):
    detector = settled(3, kind="chi2", false_alarm_rate=rate)
    model = experiment_of(paper_scenario(plant={"A": 0.5 * np.eye(3), "C": np.eye(3)})).model
    found = chi2.sf(detector.simulated_threshold(model, warm_up=0), 3)
    assert found == pytest.approx(rate, rel=4.5 / np.sqrt(2e6 * rate))


def test_an_alarm_restarts_the_cusum_from_zero():
    detector = settled(2, kind="cusum", drift=3.0, restart=True)
    detector.prepare(None, 2)
    detector.statistic(Evidence(None, None, None, np.array([1e3, 4.0])))
    assert detector.memory[:, 0].tolist() == [0, 1]


@pytest.mark.parametrize(
    ("keys", "key"),
    [
        ({"H": -0.6 * np.eye(2)}, "H"),  # A − H C = 1.1 I
        ({"V": [[1, 2], [2e6, 4e6]]}, "V"),
        ({"V": [[1, 2], [0, 0]]}, "V"),
    ],
)
def test_an_unstable_observer_or_dependent_weights_are_refused(keys, key):
    with pytest.raises(InputError, match=f"detector.{key}"):
        settled(2, kind="observer", **keys)


def test_an_observer_takes_a_stabilising_gain_and_weights_in_any_units():
    detector = settled(3, kind="observer", H=1.2 * np.eye(3), V=[[1e-9, 0, 0], [0, 1e9, 0]])
    assert detector.threshold == pytest.approx(chi2.isf(0.01, 2))


def test_a_simulated_threshold_is_the_quantile_of_every_step_after_the_warm_up():
    seen, model = [], model_of(paper_scenario(plant={"A": 0.5, "C": 1.0}))

    def statistic(z, whitened):
        seen.append(whitened[:, 0] + (100 if len(seen) < 3 else 0))
        return seen[-1]

    threshold = simulated_quantile(statistic, model, 8e-4, warm_up=3)
    assert len(seen) == 3 + 625  # enough for 2,000 alarms in 4,000 trials
    assert (np.array(seen[3:]) >= threshold).sum() == 2000
