import numpy as np
import pytest
from scipy.linalg import block_diag

from sigmaloop import InputError, Plant, Scenario
from sigmaloop.scenario.scenario import experiment_of
from tests.support import SIGMA_3, frames, paper_scenario, trials


def turning(radius, angle=0.3):
    return radius * np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])


def plant(A, C=None):
    return {"A": A, "B": np.eye(len(A)), "C": np.eye(len(A)) if C is None else C}


MODES = {
    "marginal": "miao",
    "negative": plant(np.diag([-1.01, 0.5])),
    "complex": plant(turning(1.01)),
    "complex, one sensor": plant(turning(1), [[1, 0]]),
    "repeated": plant(np.eye(2)),
    "defective": "mo-sinopoli",
    "complex and defective": plant(block_diag(turning(1), turning(1)) + np.eye(4, k=2)),
}


def attacked(plant, steps=600, **keys):
    return paper_scenario(plant=plant, steps=steps, attacks=[{"kind": "stealthy", **keys}])


def test_the_known_stealth_time_and_damage():
    scenario = attacked("miao", 30).replace({"coding": {"kind": "fixed", "matrix": SIGMA_3}})
    results = trials(scenario, 2)
    assert list(results["stealth_time"]) == [12, 12]
    assert results["stealth_damage"] == pytest.approx(6.9, abs=0.05)


@pytest.mark.parametrize("name", MODES)
def test_the_residual_change_stays_at_the_bound_while_the_error_grows(name):
    run = frames(attacked(MODES[name], bound=0.3), [0])
    np.testing.assert_allclose(run["delta_z"], 0.3, rtol=1e-6)
    error = run["delta_e"][:, 0]
    assert error[-30:].max() > 1.9 * error[270:300].max()


def test_blocks_follow_the_step_by_step_recursion():
    scenario = attacked(plant(turning(1.01), [[2, 0.5], [0, 1]]))
    model, run = experiment_of(scenario).model, frames(scenario, [0])
    honest = frames(scenario.replace({"attacks": []}), [0])
    changes = (run["z"] - honest["z"])[:, 0]
    left = np.linalg.eig(model.A.T)[1][:, 0]
    error = -model.K @ changes[0]
    for change in changes[1:]:
        direction = (left.conj() @ model.A @ error * model.K.T @ left).real
        np.testing.assert_allclose(change, -0.5 * direction / np.linalg.norm(direction), atol=1e-8)
        error = model.A @ error - model.K @ change


def test_triggered_trials_get_the_same_attack_later():
    plain = frames(attacked("miao"), [0])["delta_e"][:, 0]
    run = frames(attacked("miao", trigger_above=6), range(6))
    for first, error in zip(run["attacked"].argmax(axis=0), run["delta_e"].T, strict=True):
        np.testing.assert_allclose(error[first:], plain[: 600 - first], rtol=1e-9)


def test_a_fast_mode_diverges_without_overflow_in_the_block():
    results = trials(attacked(plant(np.diag([30.0, 0.5])), steps=50), 1)
    assert results["status"][0] == "diverged"
    assert results["max_delta_z"][0] == pytest.approx(0.5, rel=1e-4)


def coupled(block):
    """The last state is stable and drives the others; the last sensor reads only that state."""
    A = block_diag(block, 0.5)
    A[:-1, -1] = 0.4
    return plant(A)


@pytest.mark.parametrize(
    ("plant", "channels"),
    [
        ("mo-sinopoli", [1]),
        ("miao", [1, 0]),
        (coupled([[-1.01]]), [0]),
        (coupled(turning(1.01)), [1, 0]),
        (coupled(turning(1)), [0, 1]),
        (plant(np.eye(3)), [2]),
        (plant(np.diag([1.01, 1.005])), [1]),
    ],
)
def test_some_sensors_suffice_where_the_others_cannot_see_the_mode(plant, channels):
    run = frames(attacked(plant, channels=channels), [0])
    assert 0.45 < run["delta_z"].max() <= 0.5 + 1e-8
    error = run["delta_e"][:, 0]
    assert error[-30:].max() > 1.9 * error[270:300].max()


def test_it_does_more_harm_than_mo_and_sinopolis_own_sequence():
    results = trials(attacked("mo-sinopoli", 200, channels=[1], bound=1), 1)
    assert results["max_delta_e"][0] > 48.5


@pytest.mark.parametrize(
    ("plant", "words"),
    [
        ("mo-sinopoli", "another channel carries"),
        ("miao", "another channel carries"),
        ("quadruple-tank", "no mode is unstable"),
    ],
)
def test_too_few_sensors_are_refused_with_the_reason(plant, words):
    with pytest.raises(InputError, match=f"channels: .*{words}"):
        attacked(plant, channels=[0])


def test_any_mode_can_be_driven():
    plant = Plant(np.diag([0.5, 1.0, 0.999]), np.eye(3), np.eye(3))
    for mode, state in enumerate([1, 2, 0]):
        scenario = Scenario(plant=plant, steps=60, attacks=[{"kind": "stealthy", "mode": mode}])
        now, twin = (frames(each, [0]) for each in (scenario, scenario.replace({"attacks": []})))
        moved = abs(now["x"] - twin["x"])[-1, 0] > 1e-9
        assert np.flatnonzero(moved).tolist() == [state]
    with pytest.raises(InputError, match=r"attacks\.0\.mode"):
        scenario.replace({"attacks.0.mode": 3})


def under_a_quarter_turn(**keys):
    """Channel 0 then carries the position, and channel 1 the speed."""
    attack = {"kind": "stealthy", "bound": 1.0, **keys}
    return Scenario(plant="mo-sinopoli", steps=200, coding={"kind": "designed"}, attacks=[attack])


@pytest.mark.parametrize("learner", ["none", "oracle"])
def test_a_channel_is_judged_by_what_the_code_puts_in_it(learner):
    coded = under_a_quarter_turn(channels=[0], learner=learner)
    plain = coded.replace({"coding.kind": "none", "attacks.0.channels": [1]})
    found, expected = (frames(each, [0]) for each in (coded, plain))
    assert found["delta_e"] == pytest.approx(expected["delta_e"])
    assert found["delta_e"].max() > 150
    assert found["delta_z"].max() <= 1 + 1e-9


def test_an_injection_that_the_code_moves_off_its_channel_is_warned_of():
    assert "through_code" in under_a_quarter_turn(channels=[1], learner="oracle").warnings[0]
    with pytest.raises(InputError, match="allow no unbounded"):
        under_a_quarter_turn(channels=[1], learner="oracle", through_code=True)
    with pytest.raises(InputError, match="depends on Σ"):
        under_a_quarter_turn(channels=[0]).replace({"coding.kind": "givens"})
