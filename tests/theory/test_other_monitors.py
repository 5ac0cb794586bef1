"""Lemma 1 and the fault-detection filter: both work, and neither sees the stealthy attack."""

import numpy as np
import pytest
from scipy import linalg

import launch
from sigmaloop import InputError
from tests.support import assert_rate, frames, paper_scenario, signal

STEALTHY = {"kind": "stealthy"}
H = np.array([[0.2, 0], [0.1, 0.3]])


def test_a_watermark_moves_the_plant_and_not_the_residual():
    plain, marked = (
        frames(paper_scenario(controller=controller, attacks=[STEALTHY]), range(3))
        for controller in ({}, {"watermark": 10.0})
    )
    assert abs(marked["x"] - plain["x"]).max() > 1
    assert marked["z"] == pytest.approx(plain["z"], abs=1e-9)
    assert marked["delta_z"] == pytest.approx(0.5)


@pytest.mark.parametrize("V", [np.eye(2), np.array([[1.0, -2.0]])])
def test_the_observer_is_the_textbooks(tmp_path, V):
    detector = {"kind": "observer", "H": H, "V": V}
    scenario = paper_scenario(steps=60, detector=detector, attacks=[STEALTHY])
    trace = launch.run(scenario, tmp_path, engine="local").trace
    A, B, C = scenario.plant.A, scenario.plant.B, scenario.plant.C
    error = linalg.solve_discrete_lyapunov(A - H @ C, np.eye(2) + H @ H.T)
    covariance, estimate, expected = V @ (C @ error @ C.T + np.eye(2)) @ V.T, np.zeros(2), []
    for y, u in zip(signal(trace, "received"), signal(trace, "u"), strict=True):
        r = V @ (y - C @ estimate)
        expected.append(r @ np.linalg.solve(covariance, r))
        estimate = A @ estimate + B @ u + H @ (y - C @ estimate)
    assert trace["statistic"] == pytest.approx(expected)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "tables"),
    [
        ({}, {}),
        ({"H": H, "V": [[0, 1]]}, {}),
        ({"H": H}, {"estimator": {"K": 1.5 * H}}),
        ({"H": H}, {"links": {"sensor": {"loss": 0.3, "delay": 2}}}),
    ],
)
def test_its_false_alarm_rate_is_the_one_asked_for(keys, tables):
    detector = {"kind": "observer", "false_alarm_rate": 0.05, **keys}
    signals = frames(paper_scenario(steps=50, detector=detector, **tables), range(6000))
    tested = np.isfinite(signals["statistic"][-1])
    assert_rate(signals["alarm"][-1, tested].sum(), tested.sum(), 0.05)


def test_it_sees_a_fault_but_the_stealthy_attack_leaves_it_bounded():
    def statistic(attacks):
        scenario = paper_scenario(detector={"kind": "observer"}, attacks=attacks, steps=1000)
        return np.sqrt(frames(scenario, [0])["statistic"][:, 0])

    quiet = statistic([])
    assert statistic([{"kind": "sequence", "values": [[0, 20]]}])[0] > 5
    # The error reaches several hundred, and the whitened residual never moves by one deviation.
    assert abs(statistic([STEALTHY]) - quiet).max() < 1


@pytest.mark.parametrize(
    "keys", [{"H": np.zeros((2, 2))}, {"H": [[1, 2, 3]]}, {"V": [[1, 1], [2, 2]]}, {"agility": 0}]
)
def test_bad_input_names_its_key(keys):
    with pytest.raises(InputError) as raised:
        paper_scenario(detector={"kind": "observer", **keys})
    assert raised.value.key == f"detector.{next(iter(keys))}"
