"""A linearisation is right, or it is doubted aloud. A user's exception is never our traceback."""

import math

import control
import numpy as np
import pytest
from numpy.testing import assert_allclose

import sigmaloop
from sigmaloop import InputError, Plant, RunError, Scenario, analyse
from sigmaloop.plant.slopes import kinks, slopes


def system(f, n=1, m=1, **more):
    return control.nlsys(lambda t, x, u, p: f(x, u), None, states=n, inputs=m, **more)


def kinks_of(function, at):
    point = np.array([float(at)])
    return kinks(function, point, slopes(function, point))


@pytest.mark.parametrize(
    ("function", "at", "sides"),
    [
        (lambda x: x.clip(0, 1), 0, (0, 1)),
        (lambda x: 1e6 + abs(x - 300), 300, (-1, 1)),
        (lambda x: x + 0.1 * abs(x), 0, (0.9, 1.1)),
        (np.sign, 0, (np.inf, np.inf)),
        (np.floor, 2, (np.inf, 0)),
        (np.cbrt, 0, (np.inf, np.inf)),
    ],
)
def test_a_kink_is_found_with_its_two_slopes(function, at, sides):
    (kink,) = kinks_of(function, at)
    assert_allclose([kink.below, kink.above], sides, 0.02, 1e-9)


@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
@pytest.mark.parametrize(
    ("function", "at"),
    [
        (lambda x: x * abs(x), 0), (lambda x: x**3, 0), (np.cos, 0), (np.sin, np.pi / 2),
        (np.sqrt, 1e-5), (lambda x: np.tanh(1e4 * x), 0), (lambda x: x.clip(0, 1), 1e-4),
        (lambda x: np.exp(-8750 / x), 350), (lambda x: 0 * x + 5, 1), (lambda x: 1e8 + x, 0.1),
    ],
)  # fmt: skip
def test_a_smooth_function_is_not_doubted(function, at, scale):
    assert not kinks_of(lambda x: scale * function(x), at)


@pytest.mark.parametrize("rounded", [np.float32, lambda x: x.round(5), lambda x: x.round(7)])
def test_a_rounded_function_has_its_true_slope_or_is_doubted(rounded):
    for point in np.linspace(0.5, 20, 40)[:, None] ** 1.1:
        taken = slopes(function := lambda x: rounded(np.pi * x).astype(float), point)
        assert taken.item() == pytest.approx(np.pi, 0.02) or kinks(function, point, taken)


def test_on_a_kink_there_is_no_verdict_until_the_cure_is_taken():
    valve = system(lambda x, u: u.clip(0, 1) - x)
    with pytest.warns(
        UserWarning, match=r"slope is 0 just below and 1 just above.*operating_point"
    ):
        scenario = Scenario(plant=Plant(valve, dt=0.1, Q=1e-4, R=1e-4), steps=20, seed=0)
    analysis = analyse(scenario)
    assert (analysis.safe, analysis.vulnerable, analysis.defence) == (None, None, None)
    assert (
        analysis.verdict.startswith("NO VERDICT") and "reach" not in str(analysis).split("\n\n")[0]
    )
    with pytest.warns(UserWarning, match="no one slope"):
        assert "No verdict on the plant" in sigmaloop.run(scenario, engine="local").verdict
    cured = scenario.replace({"plant.operating_point.u": 0.5})
    assert not cured.warnings and cured.plant.B.item() == pytest.approx(1 - math.exp(-0.1))


def test_a_gear_is_a_jump():
    gears = system(lambda x, u: u[0] * [3, 2, 1][int(u[1]) - 1] - x, m=2)
    with pytest.warns(UserWarning, match=r"in u\[1\]: it jumps"):
        Plant(gears, dt=0.1, operating_point={"x": 2, "u": [1, 2]})


def test_equations_need_not_be_defined_where_we_probe():
    tank = system(lambda x, u: u[0] - math.sqrt(x[0]))
    plant = Plant(tank, dt=0.01, operating_point={"x": 0.01, "u": 0.1})
    assert plant.A.item() == pytest.approx(math.exp(-0.05))


@pytest.mark.parametrize(
    ("f", "message"),
    [
        (lambda x, u: math.log(x[0]), r"update function raised ValueError at x = \[0\]"),
        (lambda x, u: {}["k"], "raised KeyError"),
        (lambda x, u: [1, 2], "gave 2 values, and must give 1"),
        (lambda x, u: "fast", "raised ValueError"),
    ],
)
def test_an_exception_at_the_users_own_point_is_explained(f, message):
    with pytest.raises(InputError, match=message):
        Plant(system(f), dt=0.1)


def test_an_exception_in_a_run_is_explained():
    tank = system(lambda x, u: u[0] - math.sqrt(x[0]))
    plant = Plant(tank, dt=0.1, Q=1e-6, operating_point={"x": 1, "u": 1})
    scenario = Scenario(plant=plant, attacks=[{"kind": "bias", "link": "actuator", "value": -50}])
    with pytest.raises(RunError, match="update function raised ValueError"):
        sigmaloop.run(scenario, engine="local")


def test_the_search_for_rest_comes_back_from_a_saturation():
    rocket = system(lambda x, u: [x[1], u[0].clip(0, 15) - 10 - 0.05 * x[1]], n=2)
    point = Plant(rocket, dt=0.02, operating_point={"y": [0, 0]}).operating_point
    assert point.u.item() == pytest.approx(10)


def test_an_attribute_called_A_does_not_make_a_system_linear():
    lag = system(lambda x, u: u - x)
    lag.A = lambda x, u: [[-1]]
    assert Plant(lag, dt=0.1).A.item() == pytest.approx(math.exp(-0.1))


def test_a_plant_takes_a_systems_parameters():
    lag = control.nlsys(
        lambda t, x, u, p: u - p["a"] * x, None, states=1, inputs=1, params={"a": 1}
    )
    assert Plant(lag, dt=0.1, parameters={"a": 2}).A.item() == pytest.approx(math.exp(-0.2))
    with pytest.raises(InputError, match="for a nonlinear system"):
        Plant(0.5, 1, 1, parameters={"a": 2})
