import numpy as np
import pytest

import launch
from tests.support import assert_rate, frames, paper_scenario, signal, trials


def test_it_loops_the_steps_before_its_start(tmp_path):
    scenario = paper_scenario(steps=22, attacks=[{"kind": "replay", "start": 10, "record": 5}])
    trace = launch.run(scenario, tmp_path / "run", engine="local").trace
    played = [5, 6, 7, 8, 9, 5, 6, 7, 8, 9, 5, 6]
    np.testing.assert_array_equal(signal(trace, "received")[10:], signal(trace, "sent")[played])


def test_a_trigger_at_the_first_step_holds_that_step(tmp_path):
    scenario = paper_scenario(
        steps=5, attacks=[{"kind": "replay", "start": 0, "trigger_above": -1e9}]
    )
    trace = launch.run(scenario, tmp_path / "run", engine="local").trace
    np.testing.assert_array_equal(signal(trace, "received"), signal(trace, "sent")[[0] * 5])


def replayed(learner="none", **tables):
    attack = {"kind": "replay", "start": 100, "learner": learner}
    return paper_scenario(steps=200, attacks=[attack], **tables)


def test_the_residual_becomes_the_recorded_one():
    z = frames(replayed(), range(10))["z"]
    np.testing.assert_allclose(z[180:], z[80:100], atol=1e-6)


def test_a_watermark_exposes_it_by_as_much_as_theory_says():
    """Mo and Sinopoli: E g = p + 2 tr(Cᵀ S⁻¹ C U), where U = 𝒜 U 𝒜ᵀ + B W Bᵀ."""
    from scipy.linalg import solve_discrete_lyapunov

    A, B = np.array([[0.8, 0], [0.5, 1]]), np.array([[1], [0.5]])
    C, L = np.array([[2, 0.5], [0, 1]]), np.array([[-0.64293, -0.50999]])
    K = np.array([[0.39984, -0.12112], [0.05198, 0.58844]])
    S = np.array([[5.9609, 0.7528], [0.7528, 2.52487]])
    U = solve_discrete_lyapunov((A + B @ L) @ (np.eye(2) - K @ C), 4 * B @ B.T)
    expected = 2 + 2 * np.trace(C.T @ np.linalg.solve(S, C) @ U)

    assert_rate(frames(replayed(), range(300))["alarm"][130:].sum(), 70 * 300, 0.01)
    means = frames(replayed(controller={"watermark": 4}), range(300))["statistic"][130:].mean(0)
    assert abs(means.mean() - expected) < 4.5 * means.std() / np.sqrt(300)
    assert expected > 8


@pytest.mark.parametrize(
    ("learner", "coding"), [("oracle", {"kind": "keyed"}), ("control-leak", {"kind": "givens"})]
)
def test_who_knows_the_code_replays_as_if_there_were_none(learner, coding):
    coded, plain = frames(replayed(learner, coding=coding), [0, 1]), frames(replayed(), [0, 1])
    np.testing.assert_allclose(coded["z"], plain["z"], atol=1e-6)


def test_the_keyed_code_exposes_it():
    results = trials(replayed(coding={"kind": "keyed"}), 50)
    assert results["attacked_alarms"].sum() > 0.95 * results["attacked_steps"].sum()
