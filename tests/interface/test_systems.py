"""A python-control or SciPy system, wherever a plant is taken."""

import control
import numpy as np
import pytest
from scipy import signal

import sigmaloop
from sigmaloop import InputError, Plant, Scenario

A, B, C = [[0.8, 0], [0.5, 1]], [[1], [0.5]], [[2, 0.5], [0, 1]]  # the built-in `miao`
SYSTEMS = [control.ss(A, B, C, 0, dt=True), signal.dlti(A, B, C, np.zeros((2, 1)))]


@pytest.mark.parametrize("system", SYSTEMS, ids=["control", "scipy"])
def test_a_system_is_its_plant(system):
    expected = sigmaloop.run(Scenario(plant="miao", seed=4), engine="local").trace["x_1"]
    swapped = Scenario(plant="mo-sinopoli").replace({"plant": system})
    for given in (system, Plant(system), Scenario(plant=system), swapped):
        trace = sigmaloop.run(given, engine="local", seed=4).trace
        np.testing.assert_array_equal(trace["x_1"], expected)
    assert sigmaloop.analyse(system, trials=False).steps_to_limit == (13, 5)
    assert Scenario(plant=system).replace({"plant.R": 4}).plant.R[0, 0] == 4


@pytest.mark.slow
def test_a_campaign_runs_on_a_system_and_sweeps_others():
    own = control.nlsys(
        lambda t, x, u, params: x / 2 + u, None, states=1, inputs=1, dt=1, name="own"
    )
    same = control.ss(0.5, 1, 1, 0, dt=1)
    keys = {"set": {"steps": 30}, "trials": 4, "seed": 1, "workers": 1}
    result = sigmaloop.campaign(
        scenario=SYSTEMS[0], sweep={"plant": [same, own, SYSTEMS[1]]}, **keys
    )
    assert [cell["plant"] for cell in result.cells] == ["system 0", "own", "system 2"]
    linear, nonlinear, other = (cell["control_cost_mean"] for cell in result.cells)
    assert linear == pytest.approx(nonlinear, rel=1e-6) != other


@pytest.mark.parametrize(
    ("system", "key"),
    [
        (control.tf([1], [1, 1]), "dt"),
        (signal.lti([1], [1, 1]), "dt"),
        (control.ss(0.5, 1, 1, 1, dt=1), "feedthrough"),
    ],
)
def test_a_system_that_needs_a_key_says_how_to_give_it(system, key):
    with pytest.raises(InputError, match=rf"Plant\(system, {key}=\.\.\.\)"):
        sigmaloop.analyse(system)


def test_anything_else_is_refused_by_name():
    with pytest.raises(InputError, match=r"^scenario: .* not a dict"):
        sigmaloop.run({"plant": "miao"})
