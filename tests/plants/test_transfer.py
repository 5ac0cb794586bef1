"""Transfer functions, against their own polynomials."""

import control
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal

from sigmaloop import InputError, Plant, Scenario
from sigmaloop.plant.transfer import from_polynomials, from_roots
from tests.plants.reading import step_response
from tests.support import by_formula, model_of


def value_at(model, s):
    return model.C @ np.linalg.solve(s * np.eye(len(model.A)) - model.A, model.B) + model.D


def some_roots(draw, count):
    """Real ones and conjugate pairs, over six decades."""
    pairs = draw.integers(0, count // 2 + 1)
    sizes = 10 ** draw.uniform(-2, 4, count - pairs)
    upper = -sizes[:pairs] * np.exp(1j * draw.uniform(0.1, 1.5, pairs))
    return np.concatenate([upper, upper.conj(), -sizes[pairs:]])


@pytest.mark.parametrize("seed", range(40))
def test_far_apart_roots_keep_the_frequency_response(seed):
    draw = np.random.default_rng(seed)
    poles = some_roots(draw, draw.integers(1, 9))
    zeros = some_roots(draw, draw.integers(0, len(poles) + 1))
    num, den = 3 * np.atleast_1d(np.poly(zeros)).real, np.poly(poles).real
    points = 1j * np.logspace(-3, 5, 17)
    wanted = np.array([3 * np.prod(s - zeros) / np.prod(s - poles) for s in points])
    for model in (
        from_polynomials([[num]], [[den]], False),
        from_roots([[zeros]], [[poles]], [[3]], False),
    ):
        found = [value_at(model, s).item() for s in points]
        assert_allclose(found, wanted, rtol=1e-6, atol=1e-9 * abs(wanted).max())


def test_an_integrator_behind_a_pade_delay_is_attackable():
    lag = np.array([1, 20, 180, 840, 1680]) / 0.05 ** np.arange(5)
    G = signal.TransferFunction(lag * [1, -1, 1, -1, 1], np.polymul(lag, [1, 1, 0]))
    assert by_formula(Scenario(plant=Plant(G, dt=0.01))).attackable


def test_num_and_den_in_a_scenario():
    plant = Plant.from_table({"num": [1, 3], "den": "[1 3 2]", "continuous": True, "dt": 0.1})
    t = 0.1 * np.arange(50)
    assert_allclose(step_response(plant).ravel(), 1.5 - 2 * np.exp(-t) + np.exp(-2 * t) / 2)
    plant = Plant.from_table({"num": 1, "den": [1, -0.5], "continuous": False})
    assert step_response(plant, 4).ravel().tolist() == [0, 1, 1.5, 1.75]


def test_outputs_that_share_an_unstable_pole_share_its_state():
    plant = {"num": [[1], [1, 2]], "den": [1, 0, -1], "continuous": True, "dt": 0.1}
    model = model_of(Scenario(plant=plant))
    assert (model.n, model.m, model.p) == (2, 1, 2)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"num": [1], "den": [1, 1]}, "continuous"),
        ({"num": [1], "continuous": False}, "den: is missing"),
        ({"num": [1, 0, 0], "den": [1, 1], "continuous": False}, "more zeros than poles"),
        ({"num": [1], "den": [0], "continuous": False}, "is zero"),
        ({"num": [1], "den": [2], "continuous": False}, "static gain"),
        ({"num": [1], "den": [1, 1], "A": 1}, "keep one form"),
    ],
)
def test_faults(table, message):
    with pytest.raises(InputError, match=message):
        Plant.from_table(table)


@pytest.mark.parametrize(("poles", "keys"), [([10, 20, 100], {}), ([1e3, 1e4, 1e5], {"x0": 1})])
def test_an_object_keeps_the_states_that_programs_rely_on(poles, keys):
    den = np.poly(-np.array(poles, float))
    companion = np.vstack([-den[1:], np.eye(2, 3)])
    expected = Plant(companion, [1, 0, 0], [0, 0, 1], continuous=True, dt=1e-4)
    plant = Plant(control.tf([1], den), dt=1e-4, **keys)
    assert np.array_equal(plant.A, expected.A) and np.array_equal(plant.C, expected.C)
