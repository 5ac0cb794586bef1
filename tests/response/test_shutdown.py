"""The plant after its trip, and a rule that counts the links' alarms alone."""

import numpy as np
import pytest

import sigmaloop
from sigmaloop import InputError, Plant, Scenario
from tests.support import command, paper_scenario, trials

AEAD = {"kind": "aead", "actuator": {"kind": "aead"}}
FIRST_BAD = {"alarms": 1, "within": 1, "on": "links"}


def growing(shutdown=None, **tables):
    """x⁺ = 1.1 x + u, held at 1 with hardly any noise, and starved of commands from step 20."""
    return Scenario(
        **{
            "plant": Plant(1.1, 1, 1, Q=1e-14, R=1e-14, x0=1),
            "estimator": {"x0": 1},
            "controller": {"setpoint": 1},
            "steps": 25,
            "seed": 3,
            "safety": {"min": -2, "max": 2},
            "response": {"trip": FIRST_BAD, "shutdown": shutdown},
            "attacks": [{"kind": "drop", "link": "actuator", "start": 20}],
        }
        | tables
    )


# The trip's own step holds the last command, so x is 1 at step 21 and 1.1ᵏ after k more.
PASSES = 21 + int(np.ceil(np.log(2) / np.log(1.1)))


@pytest.mark.parametrize("engine", ["local", pytest.param("network", marks=pytest.mark.slow)])
def test_the_plant_runs_on_past_the_end_of_the_run_and_its_limits_count(engine):
    scenario = growing({"input": 0, "steps": 30})
    run = sigmaloop.run(scenario, engine=engine)
    summary, trace = run.summary, run.trace
    assert (summary["status"], summary["trip_step"], summary["steps"]) == ("tripped", 20, 51)
    assert (summary["unsafe_step"], summary["unsafe_steps"]) == (PASSES, 51 - PASSES)
    assert trace["x_0"][21:] == pytest.approx(1.1 ** np.arange(30), rel=1e-5)
    assert trace["shutdown"].tolist() == [0] * 21 + [1] * 30
    assert "Past its limits in the shutdown" in run.verdict
    batch = trials(scenario, 4)
    for name in ("steps", "unsafe_step", "unsafe_steps", "trip_step", "alarms", "control_cost"):
        assert batch[name][3] == pytest.approx(summary[name])


def test_a_shutdown_has_its_own_input_and_limits():
    holding = sigmaloop.run(growing({"input": -0.1, "steps": 30}), engine="local")
    assert "Shut down safely" in holding.verdict
    assert holding.trace["applied_0"][21:].tolist() == [-0.1] * 30
    assert np.isnan(trials(growing({"steps": 30, "max": 20}), 2)["unsafe_step"]).all()
    assert trials(growing({"steps": 30, "min": 1.5}), 2)["unsafe_step"].tolist() == [21, 21]


def test_without_one_safety_is_claimed_only_up_to_the_trip():
    run = sigmaloop.run(growing(), engine="local")
    assert (run.summary["unsafe_step"], run.summary["unpowered_steps"]) == (None, PASSES - 20)
    assert "safely" not in run.verdict
    assert f"With no input it would pass them {PASSES - 20} steps later" in run.verdict


def test_trials_that_trip_at_different_steps_or_diverge_afterwards_agree_with_their_runs():
    attack = {"kind": "drop", "probability": 0.05}
    scenario = growing({"steps": 400}, attacks=[attack], events=[{"start": 30, "input": 0.1}])
    batch = trials(scenario, 6)
    assert len({*batch["trip_step"].tolist()}) > 3
    assert (batch["steps"] < 400).all()
    for seed in range(6):
        summary = sigmaloop.run(scenario.replace({"seed": seed}), engine="local").summary
        assert summary["status"] == batch["status"][seed] != "diverged"
        for name in ("steps", "unsafe_step", "unsafe_steps"):
            np.testing.assert_equal(np.array(summary[name], float), batch[name][seed])


@pytest.mark.usefixtures("no_report", "no_workers")
def test_a_campaigns_rates_and_its_data_set_end_at_the_trip(tmp_path):
    cells = {}
    for name, shutdown in (("with", {"steps": 30}), ("without", None)):
        scenario = growing(shutdown, detector={"false_alarm_rate": 0.2}, attacks=[])
        scenario = scenario.replace({"response.trip.on": "any"})
        result = sigmaloop.campaign(scenario=scenario, trials=20, seed=1, out=tmp_path / name)
        (cells[name],) = result.cells
    assert cells["with"]["unsafe_probability"] > 0.9 > cells["without"]["unsafe_probability"]
    for name in ("baseline_alarm_rate", "spurious_trip_rate", "control_cost_mean"):
        assert cells["with"][name] == pytest.approx(cells["without"][name])
    for name in cells:
        assert command("export", tmp_path / name, "--out", tmp_path / f"{name}-set").returncode == 0
    first, second = ((tmp_path / f"{name}-set" / "labels.csv").read_text() for name in cells)
    assert first == second


def test_a_load_trips_a_rule_on_any_alarm_and_never_one_on_the_links():
    loaded = paper_scenario(
        steps=60, coding=AEAD, events=[{"start": 10, "state": 5}], actuator={"gate": 1}
    )
    for on, trips in (("any", True), ("links", False)):
        results = trials(loaded.replace({"response.trip": FIRST_BAD | {"on": on}}), 20)
        assert (np.isfinite(results["trip_step"]) == trips).all()
        assert (results["alarms"] > 0).all()


@pytest.mark.parametrize("kind", ["drop", "bias"])
@pytest.mark.parametrize(("link", "steps"), [("sensor", 3 + 1), ("actuator", 1)])
def test_each_end_counts_missing_and_rejected_packets_by_its_own_rule(kind, link, steps):
    rule = {"alarms": 4, "within": 10, "on": "links", "actuator": {"alarms": 2, "within": 2}}
    attack = {"kind": kind, "link": link, "start": 5}
    scenario = paper_scenario(steps=20, coding=AEAD, response={"trip": rule}, attacks=[attack])
    assert trials(scenario, 3)["trip_step"].tolist() == [5 + steps] * 3
    assert sigmaloop.run(scenario, engine="local").summary["trip_step"] == 5 + steps


@pytest.mark.parametrize(
    ("response", "key"),
    [
        ({"trip": FIRST_BAD | {"on": "link"}}, "response.trip.on"),
        ({"trip": FIRST_BAD | {"actuator": {"alarms": 3, "within": 2}}}, "trip.actuator.alarms"),
        ({"shutdown": {"input": [0, 0]}}, "response.shutdown.input"),
        ({"shutdown": {"steps": 0}}, "response.shutdown.steps"),
        ({"shutdown": {"min": 1, "max": 0}}, "response.shutdown.min"),
        ({"shutdown": {"max": [1, 2, 3]}}, "response.shutdown.max"),
        ({"shutdown": True}, "response.shutdown"),
        ({"spurious_trips": 0}, "response.spurious_trips"),
    ],
)
def test_bad_keys_are_named(response, key):
    with pytest.raises(InputError, match=key):
        paper_scenario(response=response)


def test_a_shutdown_that_nothing_can_start_is_warned_of():
    assert "nothing can trip" in paper_scenario(response={"shutdown": {"steps": 5}}).warnings[0]
