import numpy as np
import pytest
from filterpy.kalman import KalmanFilter

import launch
from sigmaloop import InputError, Plant, Scenario
from sigmaloop.scenario.scenario import experiment_of
from sigmaloop.simulation.batch import simulate
from tests.attacks.engines import assert_engines_agree
from tests.response.servo import servo
from tests.support import assert_rate, frames, paper_scenario, quick_and_slow, signal, trials

DISCARD = {"discard": True}
RARE = {"false_alarm_rate": 1e-6}


def pulse(start, steps=1, size=100.0, **keys):
    return {"kind": "bias", "start": start, "duration": steps, "value": size, **keys}


def filtered_without(trace, scenario, skipped):
    """FilterPy's last estimate, from all measurements but those of some steps."""
    model, kalman = experiment_of(scenario).model, KalmanFilter(2, 2, 1)
    kalman.F, kalman.B, kalman.H, kalman.Q, kalman.R = model.A, model.B, model.C, model.Q, model.R
    kalman.x, kalman.P = np.zeros(2), model.P.copy()
    for step, (y, u) in enumerate(zip(signal(trace, "received"), signal(trace, "u"), strict=True)):
        kalman.update(None if step in skipped else y)
        estimate = kalman.x.copy()
        kalman.predict(u)
    return estimate


def test_an_alarmed_measurement_stays_out_in_the_same_step(tmp_path):
    scenario = paper_scenario(steps=30, detector=RARE, response=DISCARD, attacks=[pulse(20, 3)])
    trace = launch.run(scenario, tmp_path, engine="local").trace
    assert np.flatnonzero(trace["discarded"]).tolist() == [20, 21, 22]
    assert signal(trace, "xhat")[-1] == pytest.approx(
        filtered_without(trace, scenario, {20, 21, 22})
    )
    silent = frames(scenario.replace({"attacks.0.kind": "drop"}), [1])
    assert signal(trace, "u") == pytest.approx(silent["u"][:, 0])


@pytest.mark.parametrize("last", [25, 26, 40])
def test_rollback_forgets_what_came_before_the_alarm(last, tmp_path):
    attacks = [{"kind": "stealthy", "start": 18, "stop": 25}, pulse(25)]
    scenario = paper_scenario(
        steps=last + 1, detector=RARE, response={"rollback": 8}, attacks=attacks
    )
    trace = launch.run(scenario, tmp_path, engine="local").trace
    assert np.flatnonzero(trace["alarm"]).tolist() == [25]
    assert signal(trace, "xhat")[-1] == pytest.approx(
        filtered_without(trace, scenario, range(17, 26))
    )


def test_rollback_undoes_a_slow_attack_that_discarding_alone_keeps():
    attacks = [{"kind": "zero-alarm", "start": 50, "stop": 60}, pulse(60, 5)]
    base = Scenario(plant=Plant(1, 1, 1, Q=0.01), steps=65, detector=RARE, attacks=attacks)

    def error(response):
        signals = frames(base.replace({"response": response}), range(100))
        return np.median(abs(signals["x"] - signals["xhat"])[-1])

    assert error(DISCARD) > 4 > 0.5 > error({"rollback": 15})


@pytest.mark.parametrize("response", [DISCARD, {"rollback": 4}])
def test_late_packets_are_screened_as_prompt_ones(response):
    """With no input, the same measurements come two steps later, and give the same estimates."""
    plant, attacks = Plant([[1, 0.1], [0, 0.9]], None, np.eye(2)), [pulse(20, 25, 30.0)]
    prompt = Scenario(plant=plant, steps=90, response=response, attacks=attacks)
    late = prompt.replace({"links.sensor.delay": 2})
    if "rollback" in response:
        late = late.replace({"response.rollback": 6})
    first, second = (frames(each, range(20)) for each in (prompt, late))
    assert first["discarded"].any()
    np.testing.assert_array_equal(second["discarded"][2:], first["discarded"][:-2])
    np.testing.assert_allclose(
        second["xhat"][2:], first["xhat"][:-2] @ (plant.A @ plant.A).T, atol=1e-8
    )


UPSETS = {
    "a disturbance": [pulse(30, 1, 300.0, link="actuator")],
    "a bias that ends": [pulse(30, 30, 50.0)],
    "a stealthy attack that ends": [{"kind": "zero-alarm", "start": 30, "stop": 50}],
}


@pytest.mark.parametrize("upset", UPSETS)
@pytest.mark.parametrize(
    "tables",
    [
        {},
        {"response": {"rollback": 10}},
        {"detector": {"kind": "cusum", "false_alarm_rate": 1e-4}},
        *(
            pytest.param(each, marks=pytest.mark.slow)
            for each in (
                {"detector": {"kind": "windowed", "false_alarm_rate": 1e-4}},
                {"detector": {"kind": "two-sided", "false_alarm_rate": 1e-4}},
                {"detector": {"kind": "observer", "false_alarm_rate": 1e-4}},
                {"estimator": {"K": 0.6}},
                {"links": {"sensor": {"loss": 0.1, "jitter": 1}}},
                {"plant": Plant(1, 1, 1, Q=1e-3)},
            )
        ),
    ],
    ids=str,
)
def test_the_loop_never_locks_itself_out(tables, upset):
    """On an unstable plant, a wrong estimate's error grows as fast as its covariance."""
    base = {"plant": Plant(1.1, 1, 1), "detector": {"false_alarm_rate": 1e-4}, "response": DISCARD}
    scenario = Scenario(**base | tables, steps=220, attacks=UPSETS[upset])
    signals = frames(scenario, range(30))
    assert signals["discarded"][30:100].any(axis=0).mean() > 0.5
    assert signals["discarded"][180:].mean() < 0.02
    normal = experiment_of(scenario).model.spread.error.item()
    assert np.median(abs(signals["x"] - signals["xhat"])[-1]) < 2 * normal


def test_forgeries_that_decode_to_noise_are_not_let_back_in():
    scenario = servo(coding={"kind": "keyed"}, response=DISCARD, attacks=[{"kind": "scale"}])
    assert trials(scenario, 30)["discarded"].sum() > 0.9 * 30 * 400


@pytest.mark.parametrize("rate", quick_and_slow([1e-2, 1e-3, 1e-4], 1e-3))
def test_with_no_attack_the_false_alarm_rate_holds_and_the_cost_barely_rises(rate):
    plain = paper_scenario(detector={"false_alarm_rate": rate})
    before, after = (trials(each, 500) for each in (plain, plain.replace({"response": DISCARD})))
    assert_rate(after["alarms"].sum(), 500 * 400, rate)
    # The residuals that a test at 1% discards hold 5.6% of their variance, which has a price.
    assert after["control_cost"].mean() < before["control_cost"].mean() * (
        1.04 if rate == 1e-2 else 1.01
    )


# Medians of 500 trials of a script that shares nothing with the product. Its mask was 30 deviations
# of the speed, where ours is of the measured speed, which is 1.083 times as large.
@pytest.mark.slow
@pytest.mark.parametrize(
    ("tables", "kind", "error", "cost"),
    [
        ({}, "scale", 0.098, 0.0020),
        ({"coding": {"kind": "keyed", "mask": 27.7}}, "scale", 1.7, 0.24),
        ({"coding": {"kind": "keyed", "mask": 27.7}, "response": DISCARD}, "scale", 0.16, 0.0046),
        ({}, "drop", 0.097, 0.0020),
    ],
)
def test_the_blanked_servo(tables, kind, error, cost):
    largest = np.zeros(2000)

    def note(step, loop, frame, measures):
        np.maximum(largest, np.linalg.norm(frame.x - frame.xhat, axis=1), out=largest)

    scenario = servo(**tables, attacks=[{"kind": kind, "start": 101}])
    costs = simulate(experiment_of(scenario), range(2000), note)["control_cost"]
    for values, expected in ((largest, error), (costs, cost)):
        spread = np.median(np.random.default_rng(0).choice(values, (200, 500)), axis=1).std()
        digit = 10 ** np.floor(np.log10(expected) - 1) / 2  # the table has two
        assert np.median(values) == pytest.approx(expected, abs=3 * spread + digit)


def test_engines_agree(tmp_path):
    links = {"sensor": {"loss": 0.1, "jitter": 1}}
    scenario = paper_scenario(
        steps=80, response={"rollback": 5}, links=links, attacks=[pulse(20, 25)]
    )
    assert_engines_agree(scenario, tmp_path)


@pytest.mark.parametrize(
    ("response", "key"),
    [
        ({"rollback": -1}, "response.rollback"),
        ({"discrad": True}, "response.discrad"),
        ({"trip": 3}, "response.trip"),
        ({"trip": {"alarms": 3}}, "response.trip.within"),
        ({"trip": {"alarms": 3, "within": 2}}, "response.trip.alarms"),
    ],
)
def test_bad_keys_are_named(response, key):
    with pytest.raises(InputError) as raised:
        paper_scenario(response=response)
    assert raised.value.key == key
