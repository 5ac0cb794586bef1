import control
import numpy as np
import pytest
from scipy.signal import tf2ss

from sigmaloop import InputError
from sigmaloop.theory.zeros import fastest_zero
from tests.support import assert_rate, frames, paper_scenario, trials

ATTACK = {"kind": "zero-dynamics"}


def with_zeros(zeros, poles=(0.5, 0.6, 0.7, 0.2, -0.3)):
    A, B, C, _ = tf2ss(np.poly(zeros).real, np.poly(poles))
    return {"A": A, "B": B, "C": C}


def tall(shared):
    """Two outputs, whose only common zero is `shared`."""
    first, second = with_zeros([shared, 3]), with_zeros([shared, 0.1])
    return first | {"C": np.vstack([first["C"], second["C"]])}


WIDE = {"A": np.diag([0.5, 0.8]), "B": np.eye(2), "C": [[1, 1]]}
TWINS = with_zeros([1.05]) | {"B": np.eye(5, 1) * [1, 2]}


@pytest.mark.parametrize("size", [(3, 1), (5, 2), (8, 3), (20, 2)])
def test_the_zero_is_python_controls_largest(size):
    (n, m), random = size, np.random.default_rng(0)
    for _ in range(20):
        A, B, C = (random.normal(size=shape) for shape in ((n, n), (n, m), (m, n)))
        zeros = control.ss(A, B, C, 0, 1).zeros()
        units = 10 ** random.uniform(-3, 3, n)
        A, B, C = A * units / units[:, None], B / units[:, None], C * units
        zero = fastest_zero(A, B, C, 1.02)
        assert abs(zero.value) == pytest.approx(abs(zeros[abs(zeros) < 1e8]).max(), rel=1e-6)
        motion = units * (zero.value * zero.state - A @ zero.state)
        np.testing.assert_allclose(units * (B @ zero.input), motion, atol=1e-7 * abs(motion).max())


@pytest.mark.parametrize(
    ("plant", "modulus"),
    [
        (with_zeros([1.05, 0.3]), 1.05),
        (with_zeros([-1.05]), 1.05),
        (with_zeros([1.05j, -1.05j]), 1.05),
        (with_zeros([0.84 + 0.63j, 0.84 - 0.63j]), 1.05),
        (with_zeros([1.05], poles=(1.2, 0.5)), 1.05),
        (tall(1.05), 1.05),
        (WIDE, 1.02),
        (TWINS, 1.05),
    ],
)
def test_the_error_grows_at_the_zeros_rate_while_the_residual_settles(plant, modulus):
    run = frames(paper_scenario(plant=plant, steps=200, attacks=[ATTACK | {"bound": 0.1}]), [0])
    change, error = run["delta_z"][:, 0], run["delta_e"][:, 0]
    assert change.max() == pytest.approx(0.1)
    assert change[-20:].max() < 1e-6
    assert (error[150:].max() / error[100:150].max()) ** (1 / 50) == pytest.approx(modulus, 0.01)


def tank(coding):
    return paper_scenario(plant="quadruple-tank-nmp", steps=300, coding=coding, attacks=[ATTACK])


@pytest.mark.parametrize("code", ["none", "givens", "keyed", "aead"])
def test_no_sensor_code_sees_it(code):
    results = trials(tank({"kind": code}), 40)
    assert_rate(results["alarms"].sum(), 40 * 300, 0.01)
    assert np.isfinite(results["breach_time"]).all()


@pytest.mark.parametrize(
    "code", [{"kind": "givens"}, {"kind": "givens", "period": 1}, {"kind": "keyed"}]
)
def test_coding_the_actuator_link_exposes_it(code):
    alarms = frames(tank({"kind": "none", "actuator": code}), range(40))["alarm"]
    assert alarms[-20:].mean() > 0.8


def test_a_stable_zero_is_a_warning():
    (warning,) = paper_scenario(plant="quadruple-tank", attacks=[ATTACK]).warnings
    assert "0.966" in warning  # exp(−0.0172 · 2 s)


@pytest.mark.parametrize(
    ("plant", "keys", "words"),
    [
        ("miao", {}, "whole state"),
        ("cart-pendulum", {}, "shows in the outputs"),
        ("quadruple-tank-nmp", {"channels": [0]}, "these inputs alone"),
        ({"A": np.diag([0.5, 0.8]), "B": [[1], [0]], "C": [[1, 0]]}, {}, "no zero"),
    ],
)
def test_no_zero_is_refused_with_the_reason(plant, keys, words):
    with pytest.raises(InputError, match=words):
        paper_scenario(plant=plant, attacks=[ATTACK | keys])


def test_an_unobservable_mode_gives_way_to_a_slower_zero_that_an_input_can_start():
    seen = with_zeros([1.05], poles=(0.5, 0.6))
    A = np.block([[seen["A"], np.zeros((2, 1))], [0, 0, 1.5]])
    zero = fastest_zero(A, np.vstack([seen["B"], [1]]), np.hstack([seen["C"], [[0]]]), 1.02)
    assert zero.value == pytest.approx(1.05)
