"""The user's own equations: a plug-in's class, or a system of python-control."""

import control
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

import launch
from sigmaloop import InputError, Plant, RunError, Scenario
from tests.nonlinear import physics
from tests.support import frames, trials

BUCKET = """
from dataclasses import dataclass
import numpy as np
from sigmaloop import NonlinearPlant, parameter

@dataclass(kw_only=True)
class Bucket(NonlinearPlant):
    kind = "bucket"
    states, inputs, outputs = ["level"], ["inflow"], ["gauge"]
    x_min, x_max, u_min, u_max = 0, 20, 0, 6
    defaults = {"dt": 0.5, "Q": 1e-4, "R": 1e-2, "operating_point": {"x": 1, "u": 2}}
    hole: float = parameter(1.0, doc="the outlet", gt=0)

    def f(self, x, u):
        return u - self.hole * np.sqrt(x)

    def h(self, x):
        return 2 * x
"""
TANK_KEYS = {"dt": 2, "Q": 4e-4, "R": 2.5e-3, "operating_point": {"x": [12, 12, 2, 2], "u": 3}}


@pytest.fixture
def bucket(tmp_path):
    def scenario(change=("", ""), plant=(), **tables):
        (tmp_path / "bucket.py").write_text(BUCKET.replace(*change))
        plant = {"kind": "bucket", **dict(plant)}
        return Scenario(plant=plant, seed=1, plugins=[tmp_path / "bucket.py"], **tables)

    return scenario


def test_the_equilibrium_and_the_slopes_are_exact(bucket):
    scenario = bucket(plant={"parameters": {"hole": 0.5}, "operating_point": {"u": 1.5}})
    plant, rate = scenario.plant, -0.5 / (2 * 3)
    assert_allclose(np.concatenate(plant.operating_point), [9, 1.5, 18], rtol=1e-12)
    expected = [np.exp(rate / 2), np.expm1(rate / 2) / rate, 2]
    assert_allclose([plant.A.item(), plant.B.item(), plant.C.item()], expected, rtol=1e-10)
    assert "linearised at the equilibrium x = [9], u = [1.5], y = [18]" in scenario.notes[0]


def test_an_operating_point_by_its_outputs(bucket):
    point = bucket(plant={"operating_point": {"y": 32}}).plant.operating_point
    assert_allclose(np.concatenate(point), [16, 4, 32], rtol=1e-12)


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_the_states_unit_does_not_change_the_linearisation(bucket, unit):
    rate = f"{unit} * (u - np.sqrt(x / {unit}))"
    text = BUCKET.replace("u - self.hole * np.sqrt(x)", rate).replace("= 0, 20,", "= 0, np.inf,")
    keys = {"Q": 1e-4 * unit**2, "R": 1e-2 * unit**2, "operating_point": {"x": unit}}
    plant = bucket((BUCKET, text), plant=keys).plant
    assert_allclose(
        [plant.operating_point.x.item(), plant.A.item()], [4 * unit, np.exp(-1 / 8)], rtol=1e-9
    )


def test_substeps_are_chosen_to_suit_the_plant_and_are_stored(bucket):
    rough = ("u - self.hole * np.sqrt(x)", "u - x**5 / 16")
    scenario = bucket(rough)
    count = scenario.plant.to_table()["substeps"]
    assert count > bucket().plant.to_table()["substeps"] == 1
    exact = solve_ivp(lambda t, x: 2 - x**5 / 16, (0, 0.5), [2.5], rtol=1e-12, atol=1e-12).y[0, -1]
    assert physics.after(scenario.plant, [2.5], [2], 1).item() == pytest.approx(exact, abs=2e-4)


@pytest.mark.parametrize("key", ["input_delay", "output_delay"])
def test_delays_move_the_plant_as_they_move_its_linear_model(bucket, key):
    linear = ("self.hole * np.sqrt(x)", "x / 2")
    tables = {"steps": 30, "events": [{"start": 5, "setpoint": 9}]}
    scenario = bucket(linear, plant={key: 1.0, "x0": 4.5}, **tables)
    table = {
        "A": -0.5,
        "B": 1,
        "C": 2,
        "continuous": True,
        "dt": 0.5,
        "Q": 1e-4,
        "R": 1e-2,
        key: 1.0,
    }
    table |= {"x0": 4.5, "operating_point": {"x": 4, "u": 2}}
    expected = frames(Scenario(plant=table, actuator={"min": 0, "max": 6}, **tables), [2])
    for name in ("x", "y", "u"):
        assert_allclose(frames(scenario, [2])[name], expected[name], atol=1e-8)


def test_the_state_and_the_input_saturate_and_a_limit_at_the_brim_is_passed(bucket):
    attack = {"kind": "bias", "link": "actuator", "value": 100}
    scenario = bucket(steps=60, attacks=[attack], safety={"max": 20})
    every = frames(scenario, range(5))
    assert every["x"].max() == 20 and (every["applied"] == 6).all()
    assert (
        trials(scenario, 5)["unsafe_step"].tolist() == (every["x"][..., 0] == 20).argmax(0).tolist()
    )


def test_a_limit_that_cannot_be_reached_is_warned_of(bucket):
    (warning,) = bucket(safety={"max": 25}).warnings
    assert "level stops at 20, so it can never pass its limit of 25" in warning


def test_equations_that_give_nan_end_the_trial_as_unsafe(bucket):
    broken = ("np.sqrt(x)", "np.sqrt(x) + 0 * np.sqrt(8 - x)")
    scenario = bucket(
        broken,
        steps=60,
        attacks=[{"kind": "bias", "link": "actuator", "value": 9}],
        safety={"max": 15},
    )
    results = trials(scenario, 3)
    assert set(results["status"]) == {"diverged"} and np.isfinite(results["unsafe_step"]).all()


def test_a_class_that_raises_in_a_run_leaves_the_trace_so_far(bucket, tmp_path):
    raising = ("        return u", "        assert x.max() < 12, 'too full'\n        return u")
    scenario = bucket(
        raising, attacks=[{"kind": "bias", "link": "actuator", "value": 9, "start": 30}]
    )
    with pytest.raises(
        RunError, match=r"`f` of the plant 'bucket' raised AssertionError at line 15"
    ):
        launch.run(scenario, tmp_path / "run", engine="local")
    assert 30 < len(launch.RunResult.open(tmp_path / "run").trace["step"]) < 40


@pytest.mark.parametrize(
    ("change", "plant", "message"),
    [
        (("2 * x", "2 * x[:, 0]"), {}, r"`h` of the plant 'bucket' returned float64 of shape \("),
        (("def h", "def g"), {}, "has no sensors; give it an `h` method"),
        (('["level"]', '"level"'), {}, "must name its states"),
        (('"dt": 0.5, ', ""), {}, "plant.dt: a continuous plant needs a sample time"),
        (("", ""), {"parameters": {"hol": 1}}, "plant.parameters.hol: .* did you mean 'hole'"),
        (("", ""), {"parameters": {"hole": -1}}, "plant.parameters.hole: .* above 0"),
        (
            ("", ""),
            {"operating_point": {"u": 5}},
            "no equilibrium was found under u = .*at a limit",
        ),
        (("", ""), {"operating_point": {"u": 7}}, "outside the limits of the plant's inputs"),
        (("", ""), {"operating_point": {"x": -1}}, "no finite value or slope at x = "),
        (("", ""), {"operating_point": 3}, "plant.operating_point: must be a table"),
        (("", ""), {"A": 1}, "plant.A: a nonlinear plant is given by its equations"),
        (("", ""), {"substeps": 0}, "plant.substeps: must be a whole number from 1"),
        (("", ""), {"input_delay": 0.2}, "must be a whole number of samples"),
        (("", ""), {"truth": {"A": 1}}, "plant.truth.A: a nonlinear plant cannot take it"),
        (("", ""), {"kind": "buckit"}, "plant.kind: .*did you mean 'bucket'"),
    ],
)
def test_faults(bucket, change, plant, message):
    with pytest.raises(InputError, match=message):
        bucket(change, plant)


def test_a_set_point_beyond_the_brim_is_refused(bucket):
    with pytest.raises(InputError, match=r"events\.0\.setpoint: no equilibrium was found with y"):
        bucket(events=[{"start": 5, "setpoint": 50}])


def tank_system(function=physics.tank, **more):
    return control.nlsys(
        lambda t, x, u, params: params["speed"] * function(x, u),
        lambda t, x, u, params: x[:2] / 2,
        states=4, inputs=2, outputs=2, params={"speed": 1.0}, **more,
    )  # fmt: skip


def by_rows(h, v):
    """The tank again, written so that a column a trial happens to work."""
    q = [
        a * np.sqrt(2 * 981 * np.maximum(level, 0))
        for a, level in zip(physics.OUTLETS, h, strict=True)
    ]
    one, two = 3.33 * v[0], 3.35 * v[1]
    flows = q[2] - q[0] + 0.7 * one, q[3] - q[1] + 0.6 * two, 0.4 * two - q[2], 0.3 * one - q[3]
    return np.array([flow / area for flow, area in zip(flows, physics.AREAS, strict=True)])


def mixing_trials(h, v):
    """Right for one trial. Given many, it raises nothing and is wrong."""
    return by_rows(h, v) * np.max(np.abs(h[0])) / np.abs(h[0])


@pytest.mark.parametrize("function", [physics.tank, by_rows, mixing_trials])
def test_a_python_control_system_runs_as_the_built_in_does(function):
    tables = {"steps": 20, "attacks": [{"kind": "bias", "link": "actuator", "value": 2}]}
    tables["actuator"] = {"min": 0, "max": 10}
    own = frames(Scenario(plant=Plant(tank_system(function), **TANK_KEYS), **tables), range(4))
    built_in = frames(Scenario(plant="quadruple-tank-nonlinear", **tables), range(4))
    assert_allclose(own["x"], built_in["x"], atol=1e-6)


def test_a_discrete_system_keeps_its_own_sample_time():
    system = control.nlsys(lambda t, x, u, _: 0.5 * np.sin(x) + u, None, states=1, inputs=1, dt=0.1)
    plant = Plant(system)
    assert (plant.A.item(), plant.B.item(), plant.dt) == pytest.approx((0.5, 1, 0.1))


def test_a_systems_parameters_can_be_swept_and_its_stored_scenario_needs_it_again(tmp_path):
    system = tank_system(by_rows)
    scenario = Scenario(plant=Plant(system, **TANK_KEYS), seed=1, steps=20)
    faster = scenario.replace({"plant.parameters.speed": 2.0})
    assert_allclose(faster.plant.A, scenario.plant.A @ scenario.plant.A, atol=1e-10)
    with pytest.raises(InputError, match="did you mean 'speed'"):
        scenario.replace({"plant.truth.parameters.sped": 2.0})
    (tmp_path / "s.toml").write_text(faster.to_toml())
    with pytest.raises(InputError, match="pass the system again"):
        Scenario.load(tmp_path / "s.toml")
    again = Scenario.load(tmp_path / "s.toml", plugins=[system])
    assert np.array_equal(frames(again, [1])["x"], frames(faster, [1])["x"])


def test_a_system_with_feedthrough_is_refused():
    system = control.nlsys(
        lambda t, x, u, _: u - x, lambda t, x, u, _: x + u, states=1, inputs=1, outputs=1
    )
    with pytest.raises(InputError, match="depends on its input at once"):
        Plant(system, dt=0.1)


@pytest.mark.slow
def test_a_system_made_of_closures_reaches_the_nodes_and_the_workers(tmp_path, no_report):
    scenario = Scenario(
        plant=Plant(tank_system(by_rows), **TANK_KEYS), steps=20, clock={"timeout": 120}
    )
    result = launch.campaign(scenario=scenario, trials=3, seed=0, out=tmp_path / "many")
    run = launch.run(scenario, tmp_path / "one", seed=2)
    assert run.summary["control_cost"] == pytest.approx(
        result.trials()["control_cost"][2], rel=1e-9
    )
