import subprocess
import sys
import tomllib
from dataclasses import fields
from functools import partial

import control
import numpy as np
import pytest
import tomli_w
from numpy.testing import assert_allclose
from scipy import signal

from sigmaloop.base.errors import InputError
from sigmaloop.plant.built_in import PLANTS
from sigmaloop.plant.plant import Plant

A, B, C = [[0.8, 0], [0.5, 1]], [[1], [0.5]], [[2, 0.5], [0, 1]]
INLINE = {"A": A, "B": B, "C": C}


def response(plant, z):
    return plant.C @ np.linalg.solve(z * np.eye(plant.n) - plant.A, plant.B)


@pytest.mark.parametrize("gain", [1, 1e15])
def test_zero_order_hold_of_a_singular_A(gain):
    plant = Plant([[0, 1], [0, 0]], [0, gain], [1, 0], continuous=True, dt=0.5)
    assert_allclose(plant.A, [[1, 0.5], [0, 1]], atol=1e-15)
    assert_allclose(plant.B / gain, [[0.125], [0.5]], atol=1e-15)


def test_no_input():
    plant = Plant(-1, None, 1, continuous=True, dt=1)
    assert (plant.B.shape, plant.m) == ((1, 0), 0)
    assert_allclose(plant.A, np.exp(-1))


def test_frozen():
    plant = Plant(A, B, C)
    with pytest.raises(AttributeError):
        plant.dt = 1
    with pytest.raises(ValueError, match="read-only"):
        plant.A[0, 0] = 1


def test_delayed_feedthrough_adds_D_over_z():
    D = np.array([[3], [4]])
    plant = Plant(A, B, C, D, feedthrough="delay", Q=2, x0=[1, 2])
    assert_allclose(response(plant, 2j), response(Plant(A, B, C), 2j) + D / 2j)
    assert np.diag(plant.Q).tolist() == [2, 2, 0] and plant.x0.tolist() == [1, 2, 0]
    assert Plant(A, B, C, D, feedthrough="ignore").n == Plant(A, B, C, 0).n == 2


@pytest.mark.parametrize(
    "system",
    [
        control.tf([2, 6], [1, 3, 2]),
        control.ss(control.tf([2, 6], [1, 3, 2])),
        signal.lti([2, 6], [1, 3, 2]),
        signal.lti([-3], [-1, -2], 2),
        signal.lti([2, 6], [1, 3, 2]).to_ss(),
    ],
)
def test_continuous_systems(system):
    expected = control.c2d(control.tf([2, 6], [1, 3, 2]), 0.1)(2j)
    assert_allclose(response(Plant(system, dt=0.1), 2j), expected)
    with pytest.raises(InputError, match=r"plant\.dt"):
        Plant(system)


def test_discrete_systems_keep_their_sample_time_and_names():
    system = control.ss(A, B, C, 0, 0.2, outputs=["level", "flow"])
    plant = Plant(system)
    assert (plant.dt, plant.outputs, plant.inputs) == (0.2, ("level", "flow"), ("u_0",))
    assert Plant(signal.dlti([1], [1, -0.5])).dt is None
    with pytest.raises(InputError, match="already sampled"):
        Plant(system, dt=0.1)
    with pytest.raises(InputError, match="does not say"):
        Plant(control.ss(A, B, C, 0, None))


def test_a_shared_unstable_pole_is_realised_once():
    system = control.tf([[[1], [2]], [[3], [6, 0]]], [[[1, -2]] * 2, [[1, -2], [1, -2.5, 1]]], 1)
    plant = Plant(system)
    assert_allclose(response(plant, 1j), system(1j))
    assert_allclose(np.sort(np.linalg.eigvals(plant.A).real), [0.5, 2, 2])  # the residue has rank 2


def test_descriptor_model():
    plant = Plant.from_table(INLINE | {"E": [[2, 0], [0, 1e-14]]})
    assert_allclose(plant.A, [[0.4, 0], [0.5e14, 1e14]])


@pytest.mark.parametrize(
    "build",
    [
        *[partial(Plant.from_table, {"name": name}) for name in PLANTS],
        lambda: Plant(A, None, C, Q=[[1, 1 / 3], [0.333333, 1]], x0=-0.0),
        lambda: Plant(A, B, C, [1, 2], feedthrough="delay", continuous=True, dt=0.1, x0=1),
    ],
)
def test_table_round_trip(build):
    plant = build()
    again = Plant.from_table(tomllib.loads(tomli_w.dumps(plant.to_table())))
    for key in (field.name for field in fields(plant)):
        value, other = getattr(plant, key), getattr(again, key)
        if isinstance(value, np.ndarray):
            assert (value.shape, value.tobytes()) == (other.shape, other.tobytes())
        else:
            assert value == other


def test_overrides_resample_a_built_in():
    plant = Plant.from_table({"Name": "Batch_Reactor", "DT": 0.1, "q": 3, "x0": 1})
    usual = Plant.from_table({"name": "batch-reactor"})
    assert_allclose(plant.A, usual.A @ usual.A, atol=1e-14)
    assert plant.Q[0, 0] == 3 and (plant.R == usual.R).all()


@pytest.mark.parametrize(
    ("table", "key", "message"),
    [
        ({}, "plant", "missing"),
        ({"name": "maio"}, "plant.name", "did you mean 'miao'"),
        ({"name": "miao", "A": A}, "plant.name", "combined with A"),
        ({"name": "miao", "R": -1}, "plant.R", "positive"),
        ({"A": A}, "plant.C", "missing"),
        (INLINE | {"continous": True}, "plant.continous", "did you mean 'continuous'"),
        (INLINE | {"Ts": 1}, "plant.Ts", "did you mean 'dt'"),
        (INLINE | {"a": A}, "plant.A", "twice"),
        (INLINE | {"continuous": "false"}, "plant.continuous", "true or false"),
        (INLINE | {"continuous": True}, "plant.dt", "sample time"),
        (INLINE | {"continuous": True, "dt": 1e6}, "plant.dt", "overflows"),
        (INLINE | {"dt": 0}, "plant.dt", "positive"),
        (INLINE | {"A": B}, "plant.A", "square"),
        (INLINE | {"B": [[1, 0.5]]}, "plant.B", "transposed"),
        (INLINE | {"D": B}, "plant.D", "feedthrough"),
        (INLINE | {"E": [[1, 1], [1, 1]]}, "plant.E", "singular"),
        (INLINE | {"states": ["x"]}, "plant.states", "1 names for 2"),
        (INLINE | {"variables": {"B": "B2"}}, "plant.variables", "file"),
    ],
)
def test_faults_name_their_key(table, key, message):
    with pytest.raises(InputError, match=message) as caught:
        Plant.from_table(table)
    assert caught.value.key == key


def test_a_discrete_plant_needs_no_scipy():
    script = (
        "import sys; from sigmaloop.plant.plant import Plant; Plant.from_table({'name': 'miao'});"
        "assert not {'scipy', 'control', 'matio'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


def test_a_covariance_that_is_repaired_is_warned_of():
    from sigmaloop import Scenario

    rounded = {"name": "miao", "Q": [[1, 0.3334], [0.3334, 0.1111]]}
    assert "plant.Q: it has a slightly negative eigenvalue" in Scenario(plant=rounded).warnings[0]
    assert Scenario(plant=rounded | {"Q": [[1, 0.5], [0.5, 0.25]]}).warnings == ()
