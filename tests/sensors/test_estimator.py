"""Filtering and testing on whichever devices arrived."""

import numpy as np
import pytest
from filterpy.kalman import KalmanFilter

import sigmaloop
from tests.sensors.loops import AEAD, devices, four_outputs, vehicle
from tests.support import assert_rate, frames, model_of, quick_and_slow, signal

LOSSY = [{"loss": 0.5}, {"loss": 0.2, "burst": 4}, None]
LATE = [{"delay": 2}, {"jitter": 2, "loss": 0.1}, None]


def test_devices_that_all_arrive_change_nothing():
    split = frames(four_outputs(steps=40, coding={"kind": "keyed"}), range(3))
    whole = frames(four_outputs(steps=40, sensors=[]), range(3))
    np.testing.assert_allclose(split["xhat"], whole["xhat"], atol=1e-8)


def test_the_estimate_is_filterpys_on_the_rows_that_arrived():
    scenario = vehicle(steps=60, sensors=devices([0], [1], [2], link=[{"loss": 0.4}] * 3))
    trace, model = sigmaloop.run(scenario, engine="local").trace, model_of(scenario)
    arrived = np.column_stack([trace[f"missing_{name}"] == 0 for name in "abc"])
    assert set(arrived.sum(axis=1)) == {0, 1, 2, 3}
    reference = KalmanFilter(2, 3, 1)
    reference.x, reference.P = np.zeros(2), model.P.copy()
    for rows, y, xhat, u in zip(
        arrived, *(signal(trace, n) for n in ("y", "xhat", "u")), strict=True
    ):
        if rows.any():
            reference.dim_z = rows.sum()
            reference.update(y[rows], model.R[np.ix_(rows, rows)], model.C[rows])
        np.testing.assert_allclose(xhat, reference.x, atol=1e-7)
        reference.predict(u, model.B, model.A, model.Q)


@pytest.mark.parametrize("links", [LOSSY, LATE], ids=["lossy", "late"])
@pytest.mark.parametrize("kind", quick_and_slow(["chi2", "windowed", "cusum"], "chi2"))
def test_a_detector_keeps_its_rate_with_fewer_channels(kind, links):
    detector = {"kind": kind, "false_alarm_rate": 0.02, "missing_limit": 0}
    scenario = vehicle(steps=100, sensors=devices([0], [1], [2], link=links), detector=detector)
    alarms = frames(scenario, range(400 if kind == "chi2" else 4000))["alarm"]
    # Alarms of a detector with memory come in bursts, so steps far apart are counted.
    apart = alarms if kind == "chi2" else alarms[[49, 99]]
    assert_rate(apart.sum(), apart.size, 0.02)


@pytest.mark.parametrize(
    ("attack", "column"),
    [
        ({"kind": "drop"}, "missing"),
        ({"kind": "bias"}, "rejected"),
        ({"kind": "replay"}, "rejected"),
    ],
)
def test_what_befalls_one_device_costs_the_others_nothing(attack, column):
    def run(attack):
        attacks = [attack | {"sensors": ["b"], "start": 10}]
        return sigmaloop.run(vehicle(steps=30, coding=AEAD, attacks=attacks), engine="local")

    result, dropped = run(attack), run({"kind": "drop"})
    trace = result.trace
    assert [trace[f"{column}_{name}"].sum() for name in "abc"] == [0, 20, 0]
    assert [each["attacked"] for each in result.summary["sensors"]] == [0, 20, 0]
    assert np.isfinite(signal(trace, "z")[10:]).tolist() == [[True, False, True]] * 20
    np.testing.assert_array_equal(signal(trace, "xhat"), signal(dropped.trace, "xhat"))
    assert f"20 {column}" in str(result)


def test_an_absurd_value_from_one_device_is_rejected_alone():
    absurd, drop = {"kind": "bias", "value": 1e300}, {"kind": "drop"}
    first, second = (
        frames(vehicle(steps=9, attacks=[e | {"sensors": "a"}]), [1, 2]) for e in (absurd, drop)
    )
    np.testing.assert_array_equal(first["xhat"], second["xhat"])
