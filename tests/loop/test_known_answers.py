import control
import numpy as np
import pytest
from filterpy.kalman import KalmanFilter

import launch
from sigmaloop.base.keystream import trial_keys
from sigmaloop.link.faults import DelayingNetwork
from sigmaloop.link.packets import Packet
from sigmaloop.plant.dynamics import first_state, noise
from sigmaloop.scenario.scenario import experiment_of
from sigmaloop.simulation.closed_loop import ClosedLoop
from tests.support import (
    SIGMA_3,
    assert_rate,
    frames,
    paper_scenario,
    quick_and_slow,
    signal,
    trials,
)

PRINTED = {
    "kind": "sequence",
    "values": [[0.0588, 0.0588], [0.1286, -0.9706]],
    "then": "repeat",
    "increment": -0.0588,
}
PRINTED_ESTIMATE = np.array([[2.80, -0.15], [-0.89, 0.05]])
FIXED = {"kind": "fixed", "matrix": SIGMA_3}


@pytest.mark.slow
def test_mo_and_sinopoli_from_a_networked_run(tmp_path):
    result = launch.run("mo-sinopoli", tmp_path)
    trace = result.trace
    assert result.summary["max_delta_z"] == pytest.approx(1.00006, abs=5e-6)
    assert trace["delta_e"][-1] == pytest.approx(48.500, abs=5e-4)
    # The gains that the processes really used, recovered from what they did.
    xhat, z, u = (signal(trace, name) for name in ("xhat", "z", "u"))
    prediction = xhat[:-1] @ np.array([[1, 0], [1, 1]]).T + u[:-1] * [1, 0.5]
    K = np.linalg.lstsq(z[1:], xhat[1:] - prediction)[0].T
    assert K.round(4).tolist() == [[0.5939, 0.0793], [0.0793, 0.6944]]
    assert np.linalg.lstsq(xhat, u)[0].T.round(4).tolist() == [[-1.0285, -0.4345]]


def test_the_papers_plant_has_the_known_gains():
    model = experiment_of(paper_scenario()).model
    np.testing.assert_allclose(model.K, [[0.39984, -0.12112], [0.05198, 0.58844]], atol=5e-6)
    np.testing.assert_allclose(model.S, [[5.9609, 0.7528], [0.7528, 2.52487]], atol=5e-6)
    np.testing.assert_allclose(model.L, [[-0.64293, -0.50999]], atol=5e-6)


@pytest.mark.parametrize(
    ("gain", "times"),
    [(None, [258, 157, 71]), ([[0.3326, 0.0397], [0.1774, 0.0980]], [122, 39, 33])],
)
def test_stealth_times_of_the_printed_sequence(gain, times, tmp_path):
    disguised = PRINTED | {
        "values": PRINTED["values"] @ PRINTED_ESTIMATE.T,
        "increment": PRINTED_ESTIMATE @ [-0.0588, -0.0588],
    }
    measured = [
        launch.run(
            paper_scenario(steps=300, estimator={"K": gain}, coding=coding, attacks=[attack]),
            tmp_path / str(index),
            engine="local",
        ).summary["stealth_time"]
        for index, (coding, attack) in enumerate(
            [({}, PRINTED), (FIXED, PRINTED), (FIXED, disguised)]
        )
    ]
    assert measured == times


def filterpy_filter(model):
    reference = KalmanFilter(model.n, model.p, model.m)
    reference.F, reference.B, reference.H, reference.Q, reference.R = (
        model.A, model.B, model.C, model.Q, model.R,
    )  # fmt: skip
    reference.P = control.dlqe(model.A, np.eye(model.n), model.C, model.Q, model.R)[1]
    return reference


@pytest.mark.parametrize("plant", ["miao", "batch-reactor"])
@pytest.mark.parametrize("loss", [0, 0.3])
def test_the_filter_agrees_with_filterpy_and_python_control(plant, loss, tmp_path):
    scenario = paper_scenario(
        plant=plant,
        steps=200,
        links={"sensor": {"loss": loss}},
        coding={"kind": "givens", "period": 3},
    )
    trace, model = (
        launch.run(scenario, tmp_path, engine="local").trace,
        experiment_of(scenario).model,
    )
    reference = filterpy_filter(model)
    L = -control.dlqr(model.A, model.B, np.eye(model.n), np.eye(model.m))[0]
    assert trace["missing"].any() == (loss > 0)
    for step, (y, xhat, u) in enumerate(
        zip(*(signal(trace, n) for n in ("y", "xhat", "u")), strict=True)
    ):
        if not trace["missing"][step]:
            reference.update(y)
            assert trace["statistic"][step] == pytest.approx(reference.mahalanobis**2, rel=1e-6)
        np.testing.assert_allclose(xhat, reference.x.ravel(), atol=1e-9)
        np.testing.assert_allclose(u, L @ xhat, atol=1e-9)
        reference.predict(u[:, None])


def test_late_measurements_give_the_estimate_of_a_filter_that_had_them_in_order():
    link = {"loss": 0.2, "jitter": 3, "reordering": 0.2, "duplication": 0.3}
    scenario = paper_scenario(steps=60, links={"sensor": link})
    experiment = experiment_of(scenario)
    keys = trial_keys([4])
    disturbances = noise(experiment.plant.dynamics, keys("noise"))
    loop = ClosedLoop(experiment, keys, first_state(experiment.plant, keys("noise")))
    network = DelayingNetwork(experiment.estimator.link.faults, keys("sensor faults"))
    arrived, inputs = {}, []
    for step in range(60):
        w, v = next(disturbances)
        for packet in network.carry(step, [Packet(step, loop.plant.measure(v))]):
            arrived[packet.step] = packet.values[0]
        frame = loop.step(step, w, v)
        reference = filterpy_filter(experiment.model)
        for earlier in range(step + 1):
            if earlier:
                reference.predict(inputs[earlier - 1])
            reference.update(arrived.get(earlier))
        inputs.append(frame.applied.T)
        np.testing.assert_allclose(frame.xhat[0], reference.x.ravel(), atol=1e-9)
    assert list(arrived) != sorted(arrived)


@pytest.mark.parametrize("rate", quick_and_slow([0.05, 0.01, 0.001], 0.01))
@pytest.mark.parametrize("steps", [1, 200], ids=["at the first step", "throughout"])
def test_the_false_alarm_rate_holds(rate, steps):
    count = 20_000 if steps == 1 else 2000
    scenario = paper_scenario(steps=steps, detector={"false_alarm_rate": rate})
    assert_rate(trials(scenario, count)["alarms"].sum(), count * steps, rate)


def test_the_noise_has_the_stated_covariances():
    Q = np.array([[2.0, -0.8], [-0.8, 0.5]])
    scenario = paper_scenario(steps=100, plant={"name": "miao", "Q": Q, "R": [0.3, 4.0]})
    run, model = frames(scenario, range(2000)), experiment_of(scenario).model
    w = run["x"][1:] - run["x"][:-1] @ model.A.T - run["applied"][:-1] @ model.B.T
    for samples, expected in ((w, Q), (run["z"], model.S)):
        samples = samples.reshape(-1, 2)
        spread = np.sqrt((np.outer(*[np.diag(expected)] * 2) + expected**2) / len(samples))
        assert (abs(samples.T @ samples / len(samples) - expected) < 4.5 * spread).all()


def test_the_twin_is_the_same_run_without_the_attack(tmp_path):
    attacked = paper_scenario(coding=FIXED, attacks=[{"kind": "stealthy", "start": 30}], steps=90)
    result = launch.run(attacked, tmp_path / "a", engine="local")
    free = launch.run(attacked.replace({"attacks": []}), tmp_path / "b", engine="local")
    x, xhat, z = (signal(result.trace, n) - signal(free.trace, n) for n in ("x", "xhat", "z"))
    delta_z, delta_e = np.linalg.norm(z, axis=1), np.linalg.norm(x - xhat, axis=1)
    np.testing.assert_allclose(result.trace["delta_z"], delta_z, atol=1e-10)
    np.testing.assert_allclose(result.trace["delta_e"], delta_e, atol=1e-10)

    summary, first_alarm = result.summary, 30 + result.trace["alarm"][30:].argmax()
    assert summary["stealth_time"] == (delta_z > 2).argmax() - 30 == 12
    assert summary["stealth_damage"] == pytest.approx(delta_e[42])
    assert summary["detection_delay"] == first_alarm - 30
    assert summary["damage"] == pytest.approx(delta_e[:first_alarm].max(), abs=1e-10)
    assert summary["baseline_alarms"] == free.summary["alarms"] == free.trace["alarm"].sum()
    states, inputs = signal(result.trace, "x"), signal(result.trace, "applied")
    assert summary["control_cost"] == pytest.approx(((states**2).sum() + (inputs**2).sum()) / 90)
