"""What the bank leaves out, when it takes that back, and when it gives up."""

import numpy as np
import pytest
from filterpy.kalman import KalmanFilter

from sigmaloop import InputError, Scenario
from sigmaloop.scenario.scenario import experiment_of
from tests.bank.loops import NOISE, gauges, inertias
from tests.sensors.loops import devices, vehicle
from tests.support import frames, trials

HISS = 30 * NOISE * np.random.default_rng(0).choice([-1, 1], (200, 1))


@pytest.mark.parametrize(
    ("attack", "changes", "most_steps"),
    [  # the first four limits are those of a bank that tests residuals alone
        ({"kind": "bias", "value": 20 * NOISE}, {}, 1),
        ({"kind": "sequence", "values": HISS}, {}, 1),
        ({"kind": "ramp", "slope": 0.5 * NOISE}, {}, 13),
        ({"kind": "ramp", "slope": 0.05 * NOISE}, {}, 95),
        ({"kind": "replay", "record": 1}, {}, 15),
        ({"kind": "drop"}, {}, 0),
        ({"kind": "bias", "value": 1e200}, {}, 0),
        ({"kind": "bias", "value": 1e-9}, {"coding.kind": "aead"}, 0),
        ({"kind": "bias", "value": 20 * NOISE}, {"links.sensor.loss": 0.1}, 1),
        ({"kind": "bias", "value": 20 * NOISE}, {"links.sensor.jitter": 2}, 3),
    ],
)
def test_it_names_the_bad_device_and_runs_on(attack, changes, most_steps):
    results = trials(inertias(attack, steps=220, **changes), 12)
    assert (results["status"] == "completed").all() and (results["isolated"] == "angle1").all()
    assert np.median(results["named_step"]) <= 100 + most_steps
    assert np.isnan(results["unsafe_step"]).all() and np.isnan(results["blamed_step"]).all()


def test_with_no_attack_it_is_the_kalman_filter_and_blames_nobody():
    ours, plain = (frames(inertias(**{"estimator.kind": k}), range(40)) for k in ("bank", "kalman"))
    np.testing.assert_allclose(ours["xhat"], plain["xhat"], atol=1e-10)
    assert not ours["isolated"].any()


def test_without_the_liar_it_is_filterpys_filter_on_the_rest():
    scenario = inertias({"kind": "bias", "value": 1.0, "start": 0})
    run, model = frames(scenario, [0]), experiment_of(scenario).model
    peer = KalmanFilter(6, 4, 1)
    peer.F, peer.B, peer.Q, peer.H, peer.R = model.A, model.B, model.Q, model.C[1:], model.R[1:, 1:]
    for y, u in zip(run["y"][:, 0], run["applied"][:, 0], strict=True):
        peer.update(y[1:])
        estimate = peer.x.ravel().copy()
        peer.predict(u[:, None])
    np.testing.assert_allclose(run["xhat"][-1, 0], estimate, atol=1e-7)


def test_a_slow_lie_on_the_one_precise_gauge_does_not_capture_it():
    scenario = gauges(attacks=[{"kind": "ramp", "slope": 0.05, "sensors": "a", "start": 50}])
    run = frames(scenario.replace({"steps": 600}), range(40))
    # Gating each channel lets the state go to 290 times its normal size, and a plain bank to 17.
    assert np.median(abs(run["x"]).max(axis=0)) < 20 * experiment_of(scenario).model.spread.state
    assert (run["isolated"][-1] == 1).all() and not run["tripped"].any()


def test_a_device_comes_back_and_each_relapse_doubles_its_wait():
    scenario = inertias({"kind": "drop", "burst": 1, "every": 35}, **{"estimator.readmit": 5})
    out = frames(scenario.replace({"steps": 400}), [0])["isolated"].ravel() > 0
    edges = np.flatnonzero(np.diff(out, append=False))
    assert np.diff(edges)[::2].tolist() == [5, 10, 20, 400 - 205]


def test_two_liars_need_tolerate_2_or_else_the_plant_trips():
    lies = {"kind": "bias", "value": [5, -7], "sensors": ["a", "b"], "start": 20}
    scenario = gauges([0.01] * 5, attacks=[lies], steps=60)
    assert (trials(scenario, 10)["trip_step"] == 20).all()
    results = trials(scenario.replace({"estimator.tolerate": 2}), 10)
    assert (results["status"] == "completed").all() and (results["isolated"] == "a+b").all()


def test_an_extended_bank_runs_on_a_nonlinear_plant():
    scenario = Scenario(
        plant="quadruple-tank-nonlinear", steps=60, sensors=devices([0], [1]),
        estimator={"kind": "bank", "filter": "ekf"},
        attacks=[{"kind": "bias", "value": 3, "sensors": "b", "start": 20}],
    )  # fmt: skip
    assert experiment_of(scenario).estimator.physics
    results = trials(scenario, 5)
    assert (results["named_step"] == 20).all() and (results["status"] == "completed").all()


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (
            lambda: vehicle(estimator={"kind": "bank"}),
            "mode at λ = 1 hangs on c, .*estimator.trust",
        ),
        (lambda: gauges([1, 1]), "hangs on a and b"),
        (lambda: Scenario(plant="miao", estimator={"kind": "bank"}), r"more \[\[sensors"),
        (lambda: inertias(**{"estimator.trust": "angle9"}), "estimator.trust: .*angle9"),
        (lambda: inertias(**{"estimator.tolerat": 1}), "did you mean 'tolerate'"),
        (lambda: inertias(**{"response.discard": True}), "decides for itself"),
    ],
)
def test_refusals(make, words):
    with pytest.raises(InputError, match=words):
        make()


def test_a_bank_too_large_is_refused_with_its_size():
    plant = {"A": 0.5, "B": 1, "C": np.ones((20, 1))}
    sensors = [{"name": f"s{each}", "outputs": [each]} for each in range(20)]
    with pytest.raises(InputError, match="needs 6,196 filters"):
        Scenario(plant=plant, sensors=sensors, estimator={"kind": "bank", "tolerate": 2})
