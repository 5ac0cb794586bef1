import numpy as np
import pytest
from scipy import stats

from sigmaloop.scenario.scenario import experiment_of
from sigmaloop.simulation.assembly import prepared_code
from tests.codes.prepared import code_for
from tests.support import assert_rate, paper_scenario

KEYED = {"kind": "keyed"}
UNLIKELY = 1e-5  # a p-value that a sound code does not reach


def matrices(width):
    code = code_for(KEYED, width, trials=40)
    return np.concatenate([code.sigma(step) for step in range(200)])


@pytest.mark.parametrize("width", [1, 2, 3, 7])
def test_is_orthogonal_and_a_reflection_half_the_time(width):
    sigma = matrices(width)
    np.testing.assert_allclose(sigma.mT @ sigma - np.eye(width), 0, atol=1e-14)
    assert_rate((np.linalg.det(sigma) < 0).sum(), len(sigma), 0.5)


@pytest.mark.parametrize("width", [2, 3, 7])
def test_has_the_haar_distribution(width):
    """Each entry is a coordinate of a uniform unit vector. E tr Σ = 0 and E (tr Σ)² = 1."""
    sigma = matrices(width)
    coordinate = stats.beta((width - 1) / 2, (width - 1) / 2, loc=-1, scale=2)
    for row, column in [(0, 0), (0, -1), (-1, 0), (-1, -1)]:
        assert stats.kstest(sigma[:, row, column], coordinate.cdf).pvalue > UNLIKELY
    traces = np.einsum("tii->t", sigma)
    assert stats.ttest_1samp(traces, 0).pvalue > UNLIKELY
    assert stats.ttest_1samp(traces**2, 1).pvalue > UNLIKELY


@pytest.mark.parametrize("width", [1, 2])
def test_the_mask_is_gaussian_and_new_at_every_step(width):
    code = code_for(KEYED, width)
    masks = np.concatenate([code.encode(step, np.zeros((1, width))) for step in range(4000)])
    assert stats.kstest(masks.ravel() / code.mask_deviation, "norm").pvalue > UNLIKELY
    assert stats.pearsonr(masks[1:, 0], masks[:-1, 0]).pvalue > UNLIKELY


def test_a_single_channel_comes_back():
    code, signal = code_for(KEYED, 1, trials=9), np.arange(9.0)[:, None]
    for step in range(20):
        payload = code.encode(step, signal)
        assert payload.shape == signal.shape
        np.testing.assert_allclose(code.decode(step, payload), signal, atol=1e-12)


@pytest.mark.parametrize("link", ["sensor", "actuator"])
def test_the_mask_is_sized_by_the_loudest_channel(link):
    """Two separate loops, one a hundred times the louder. Each has x⁺ = x/2 + u + w, u = −x̂/2."""
    plant = {"A": np.eye(2) / 2, "B": np.eye(2), "C": np.eye(2), "Q": [1, 1e4], "R": [1, 1e4]}
    keyed = {"kind": "keyed", "mask": 10}
    scenario = paper_scenario(
        plant=plant, controller={"L": -np.eye(2) / 2}, coding=keyed | {"actuator": keyed}
    )
    P = (1 + np.sqrt(65)) / 8  # the scalar Riccati equation; x⁻ is always 0, so var x = P
    loudest = 100 * np.sqrt(P + 1 if link == "sensor" else P**2 / (P + 1) / 4)
    plan = experiment_of(scenario).estimator
    code = prepared_code(plan.link if link == "sensor" else plan.actuator.link, [bytes(32)])
    masks = np.vstack([code.encode(step, np.zeros((1, 2))) for step in range(4000)])
    assert code.mask_deviation == pytest.approx(10 * loudest)
    np.testing.assert_allclose(masks.std(axis=0), 10 * loudest, rtol=4.5 / np.sqrt(2 * 4000))
