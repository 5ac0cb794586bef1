"""Every new part gives one trace in every engine, and again from the stored scenario."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import launch
from launch.reports.run_figures import run_figures
from launch.reports.stored_run import StoredRun
from sigmaloop import Scenario, analyse
from sigmaloop.scenario.scenario import experiment_of
from sigmaloop.simulation.batch import simulate
from tests.rings import memory_ring
from tests.support import frames, signal, trials

pytestmark = pytest.mark.filterwarnings("ignore:with no attack")

PI = [{"kp": 3, "ki": 0.1}, {"output": 1, "input": 1, "kp": 2.7, "ki": 0.07}]
EVENTS = [
    {"start": 10, "setpoint": [5, 5.5]},
    {"start": 30, "stop": 40, "input": 0.5, "state": 0.01},
]
LEARNER = {"kind": "stealthy", "start": 30, "observe": 20, "learner": "control-leak", "bound": 0.01}
CASES = {
    "everything": {
        "plant": {
            "name": "quadruple-tank-nonlinear",
            "truth": {"error": 0.05, "parameters": {"outlets": 1.02}},
        },
        "estimator": {"kind": "ekf"},
        "controller": {"pi": PI},
        "events": EVENTS,
        "response": {"discard": True},
        "links": {"sensor": {"loss": 0.1}, "actuator": {"loss": 0.3}},
        "coding": {"kind": "keyed"},
        "attacks": [{"kind": "covert", "start": 20, "learner": "oracle", "model_error": 0.2}],
    },
    "pendulum": {
        "plant": {"name": "cart-pendulum-nonlinear", "x0": [0, 0, 0.3, 0]},
        "coding": {"kind": "givens"},
        "attacks": [LEARNER | {"model_error": 0.01}],
    },
    "reactor": {
        "plant": "ricker-reactor",
        "estimator": {"kind": "ekf"},
        "controller": {"integral_weight": [1, 1, 0]},
        "attacks": [{"kind": "zero-alarm", "start": 20, "state": 8}],
    },
    "linear truth": {
        "plant": {"name": "cart-pendulum", "truth": {"B": [0, 1.9, 0, 4.4], "R": 8e-6}},
        "detector": {"calibrate": True, "also": [{"kind": "windowed"}]},
        "links": {"sensor": {"bits": 12, "range": [-2, 2], "word": 16}},
    },
}


def scenario_of(name):
    return Scenario(seed=5, steps=60, **CASES[name])


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_the_network_gives_the_local_engines_trace(name, tmp_path):
    for engine in ("network", "local"):
        launch.run(scenario_of(name), tmp_path / engine, engine=engine)
    assert (tmp_path / "network/trace.csv").read_bytes() == (
        tmp_path / "local/trace.csv"
    ).read_bytes()


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_a_batch_and_the_stored_scenario_repeat_a_run(name, tmp_path):
    run = launch.run(scenario_of(name), tmp_path / "first", engine="local")
    stored = Scenario.load(run.folder)
    assert stored.to_toml() == scenario_of(name).to_toml()
    again = launch.run(stored, tmp_path / "again", engine="local")
    assert (again.folder / "trace.csv").read_bytes() == (run.folder / "trace.csv").read_bytes()
    batch = frames(stored, range(50))
    for key in ("x", "xhat", "applied"):
        assert_allclose(batch[key][:, 5], signal(run.trace, key), rtol=1e-7, atol=1e-8)
    results = simulate(experiment_of(stored), range(50))
    for key in ("alarms", "baseline_alarms", "control_cost", "max_delta_e"):
        assert results[key][5] == pytest.approx(run.summary[key], rel=1e-7, abs=1e-8)


def test_neither_side_is_told_how_the_true_plant_differs():
    parts = {
        role: repr(node.bundle.part)
        for role, node in memory_ring(scenario_of("everything")).nodes.items()
    }
    for secret in ("'outlets': 1.02", "mismatch", "disturbances"):
        assert [role for role, part in parts.items() if secret in part] == ["plant"]


def story(name, overrides=None):
    return trials(Scenario.load(name, overrides), 40)


def test_the_tanks_overflow_unseen():
    every = frames(Scenario.load("quadruple-tank-nonlinear"), range(40))
    assert (every["x"][250:, :, :2].max(axis=0) == 20).all() and every["alarm"][100:].mean() < 0.02
    assert abs(every["xhat"][-1, :, 0] - 12.26).max() < 0.5
    coded = story("quadruple-tank-nonlinear", {"coding.kind": "keyed"})
    assert (coded["attacked_alarms"] >= 0.99 * coded["attacked_steps"]).all()


def test_the_zero_dynamics_attack_shows_only_just_before_a_tank_is_dry():
    every = frames(Scenario.load("quadruple-tank-nmp-nonlinear"), range(400))
    seen = (np.convolve(every["alarm"].mean(axis=1), np.ones(3) / 3, "same") > 0.05).argmax()
    dry = (every["unsafe_steps"].mean(axis=1) > 0.5).argmax()
    assert 0 < dry - seen <= 22 and 1 < every["x"][seen, :, 2].mean() < 1.6


@pytest.mark.slow
def test_a_brisk_move_trips_the_pendulum_unless_the_filter_is_extended():
    assert set(story("cart-pendulum-nonlinear")["status"]) == {"tripped"}
    extended = story("cart-pendulum-nonlinear", {"estimator.kind": "ekf"})
    assert set(extended["status"]) == {"completed"} and np.isnan(extended["unsafe_step"]).all()


def test_the_reactor_passes_its_pressure_with_no_alarm():
    results = story("ricker-reactor")
    assert np.isfinite(results["unsafe_step"]).all() and not results["attacked_alarms"].any()
    assert np.isnan(results["baseline_unsafe_step"]).all()


@pytest.mark.slow
def test_a_loop_that_trips_by_itself_is_cleared_only_for_the_steps_that_it_runs():
    sealed = {"kind": "aead", "actuator": {"kind": "aead"}}
    analysis = analyse(Scenario.load("cart-pendulum-nonlinear", {"coding": sealed}))
    assert "300 steps" not in analysis.headline
    assert any("trips after about 1" in each for each in analysis.caveats)
    assert analysis.protection.spurious_rate >= analysis.protection.spurious_share / 300


@pytest.mark.slow
def test_the_report_draws_the_state_that_passed_its_limit(tmp_path):
    run = StoredRun.of(launch.run("ricker-reactor", tmp_path, engine="local", seed=1))
    _, signals = run_figures(run)
    [name] = signals.figure.axes[0].get_legend().get_texts()
    assert name.get_text() == run.name("x_8") and "pressure" in run.name("x_8")
