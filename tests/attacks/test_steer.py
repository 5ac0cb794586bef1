import numpy as np
import pytest

from sigmaloop import InputError, Plant, Scenario
from sigmaloop.scenario.scenario import experiment_of
from tests.attacks.engines import assert_engines_agree
from tests.support import frames, paper_scenario, trials

STEPS = 12
AT_SET_POINT = {
    "plant": "mo-sinopoli",
    "controller": {"setpoint": [0, 1000]},
    "coding": {"kind": "givens", "period": 1},
    "detector": {"false_alarm_rate": 1e-3},
}


def changes(scenario, attacks):
    """Δx and Δz of every step."""
    now, before = (frames(scenario.replace({"attacks": each}), [0]) for each in (attacks, []))
    return (now["x"] - before["x"])[:, 0], (now["z"] - before["z"])[:, 0]


@pytest.mark.parametrize(
    "keys", [{"link": "sensor"}, {"link": "actuator"}, {"link": "both"}, {"channels": [1]}]
)
def test_it_is_the_least_squares_answer_for_the_loops_own_pulse_responses(keys):
    scenario, effort = paper_scenario(steps=STEPS), 0.01
    model = experiment_of(scenario).model
    noise = {"sensor": np.sqrt(np.diag(model.S)), "actuator": model.spread.command}
    link, whiten = keys.get("link", "sensor"), np.linalg.inv(np.linalg.cholesky(model.S))
    moves, residuals = [], []
    for each in noise if link == "both" else [link]:
        for channel in keys.get("channels", range(len(noise[each]))):
            pulse = {"kind": "sequence", "link": each, "channels": [channel]}
            dx, dz = changes(scenario, [pulse | {"values": [[noise[each][channel]]]}])
            for start in range(STEPS):
                moves.append(dx[STEPS - 1 - start, 1])
                residuals.append((np.pad(dz, [(start, 0), (0, 0)])[:STEPS] @ whiten.T).ravel())
    H, moves = np.transpose(residuals), np.array(moves)
    best = np.linalg.solve(H.T @ H + effort * np.eye(len(moves)), moves)
    best *= -7 / (moves @ best)

    attack = {"kind": "steer", "state": 1, "distance": -7, "effort": effort, **keys}
    dx, dz = changes(scenario, [attack])
    assert dx[-1, 1] == pytest.approx(-7)
    assert (dz @ whiten.T).ravel() == pytest.approx(H @ best, abs=1e-9)


def test_a_zero_at_minus_one_lets_the_state_grow_behind_encrypted_sensors():
    plant = Plant([[1, 1], [0, 1]], [[0.5], [1]], [[1, 0]])
    scenario = Scenario(plant=plant, steps=300, coding={"kind": "aead"})
    dx, dz = changes(scenario, [{"kind": "steer", "link": "actuator", "state": 1, "distance": 100}])
    assert dx[-1, 1] == pytest.approx(100)
    assert abs(dz).max() < 0.3 * np.sqrt(experiment_of(scenario).model.S.item())


def test_with_no_input_it_moves_the_error():
    scenario = Scenario(plant=Plant(0.9, None, 1), steps=30, attacks=[{"kind": "steer"}])
    normal = experiment_of(scenario).model.spread.error.item()
    assert frames(scenario, [0])["delta_e"][-1, 0] == pytest.approx(20 * normal)


@pytest.mark.parametrize("units", ["signal", "noise"])
@pytest.mark.parametrize(
    "attack",
    [
        {"kind": "shorten", "slope": 0.1},
        {"kind": "steer", "along_packet": True, "state": 1, "distance": 30},
    ],
    ids=["shorten", "steer"],
)
def test_a_set_point_gives_away_a_code_that_changes_at_every_step(attack, units):
    scenario = Scenario(**AT_SET_POINT, steps=301, attacks=[attack])
    scenario = scenario.replace({"coding.units": units})
    unit = np.sqrt(experiment_of(scenario).model.S[1, 1]) if units == "noise" else 1
    results = trials(scenario, 50)
    expected = 30 * unit if attack["kind"] == "shorten" else 30
    assert np.median(results["max_delta_e"]) == pytest.approx(expected, rel=0.02)
    assert results["alarms"].sum() <= results["baseline_alarms"].sum() + 5


def test_a_mask_that_is_large_against_the_set_point_stops_it():
    tables = AT_SET_POINT | {"coding": {"kind": "keyed"}, "attacks": [{"kind": "shorten"}]}
    results = trials(Scenario(**tables, steps=300), 10)
    assert results["alarms"].min() > 100


def test_shorten_takes_a_length_off_and_leaves_an_empty_packet_alone(tmp_path):
    attacks = [{"kind": "scale", "stop": 3}, {"kind": "shorten", "value": 2, "slope": 0.5}]
    scenario = Scenario(**AT_SET_POINT, steps=8, attacks=attacks)
    assert_engines_agree(scenario, tmp_path)
    trace = np.genfromtxt(tmp_path / "1" / "trace.csv", delimiter=",", names=True)
    sent, received = (trace[f"{each}_0"] + 1j * trace[f"{each}_1"] for each in ("sent", "received"))
    assert not received[:3].any()
    assert received[3:] == pytest.approx((sent - (2 + 0.5 * trace["step"]) * sent / abs(sent))[3:])


def test_engines_agree(tmp_path):
    attack = {"kind": "steer", "link": "both", "along_packet": True, "state": 1}
    attack |= {"trigger_channel": 1, "trigger_above": 700.0, "duration": 20}
    assert_engines_agree(Scenario(**AT_SET_POINT, steps=40, attacks=[attack]), tmp_path)


@pytest.mark.parametrize(
    ("keys", "key"),
    [
        ({"state": 2}, "state"),
        ({"start": 19_999}, "state"),
        ({"along_packet": True}, "along_packet"),
        ({"trigger_above": 1.0}, "duration"),
        ({}, "stop"),
    ],
)
def test_bad_keys_are_named(keys, key):
    with pytest.raises(InputError) as raised:
        paper_scenario(steps=20_000, attacks=[{"kind": "steer", **keys}])
    assert raised.value.key == f"attacks.0.{key}"
