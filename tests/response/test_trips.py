import numpy as np
import pytest

import launch
from sigmaloop import InputError, Plant, Scenario
from sigmaloop.scenario.scenario import experiment_of
from sigmaloop.simulation.batch import simulate
from sigmaloop.simulation.scores import plain_results
from tests.support import frames, paper_scenario, quick_and_slow, trials

WORDS = {"bits": 16, "range": [-100, 100], "word": 32}
KEEP_ALIVE = [{"kind": "drop", "start": 20}, {"kind": "keep-alive"}]


def tripping(attacks, watchdog=2, **tables):
    tables = {"detector": {"false_alarm_rate": 1e-9}, "steps": 100} | tables
    response = {"discard": True, "trip": {"alarms": 3, "within": 10}}
    return paper_scenario(
        response=response, actuator={"watchdog": watchdog}, attacks=attacks, **tables
    )


def drops(link, burst, every):
    return [{"kind": "drop", "link": link, "start": 20, "burst": burst, "every": every}]


@pytest.mark.parametrize(
    ("attacks", "watchdog", "trip_step"),
    [
        (drops("sensor", 1, 1), 2, 23),  # the estimator halts at 22, and misses a second at 23
        (drops("sensor", 1, 1), None, 24),  # the actuator's own count of alarms
        (drops("sensor", 1, 4), 2, 29),  # 20, 24 and 28
        (drops("sensor", 1, 5), 2, None),  # 20 and 30 are eleven steps
        (drops("actuator", 1, 1), 2, 21),
        (drops("actuator", 1, 4), 2, 28),
        (drops("both", 1, 5), 2, None),  # the two ends count apart
        ([{"kind": "bias", "start": 20, "value": 100.0}], 1, 22),
    ],
)
def test_the_step_of_the_trip(attacks, watchdog, trip_step):
    results = plain_results(trials(tripping(attacks, watchdog), 1), 0)
    ending = ("completed", 100) if trip_step is None else ("tripped", trip_step + 1)
    assert (results["trip_step"], results["status"], results["steps"]) == (trip_step, *ending)
    assert results["baseline_trip_step"] is None


@pytest.mark.parametrize("engine", quick_and_slow(["local", "network"], "local"))
def test_a_run_ends_as_tripped_and_agrees_with_its_batch(engine, tmp_path):
    attacks = [
        {"kind": "bias", "start": 20, "value": 7.0},
        {"kind": "replay", "link": "actuator", "start": 22},
    ]
    scenario = tripping(attacks, detector={"false_alarm_rate": 0.01}, coding={"kind": "keyed"})
    run = launch.run(scenario, tmp_path, engine=engine)
    batch = simulate(experiment_of(scenario), [7, 1, 8, 9])
    assert run.summary["status"] == "tripped"
    assert run.trace["step"][-1] == run.summary["trip_step"]
    assert run.trace["halted"][-1] == 1
    for key, value in plain_results(batch, 1).items():
        assert run.summary[key] == (pytest.approx(value) if type(value) is float else value), key


@pytest.mark.slow
def test_on_the_wall_clock_the_plant_stops_too(tmp_path):
    clock = {"mode": "wall-clock", "period": 0.02, "timeout": 60}
    scenario = tripping(drops("actuator", 1, 1), clock=clock, steps=5000)
    run = launch.run(scenario, tmp_path)
    assert (run.summary["status"], run.summary["trip_step"]) == ("tripped", run.trace["step"][-1])
    assert run.summary["steps"] < 5000


def test_a_forgeable_link_lets_the_attacker_feed_the_watchdog(tmp_path):
    scenario = tripping(KEEP_ALIVE, plant="cart-pendulum")
    run = launch.run(scenario, tmp_path, engine="local")
    assert (run.summary["trip_step"], run.trace["halted"].argmax()) == (None, 22)
    assert run.summary["unsafe_step"] > 22
    assert set(run.trace["applied_0"][21:]) == {run.trace["u_0"][21]}
    assert run.trace["x_2"] == pytest.approx(frames(scenario, [0, 1])["x"][:, 1, 2])


@pytest.mark.parametrize("kind", ["aead", "modular"])
def test_a_protected_link_does_not(kind):
    coding = {"kind": "none", "actuator": {"kind": kind}}
    results = trials(tripping(KEEP_ALIVE, coding=coding, links={"actuator": WORDS}), 20)
    assert set(results["trip_step"]) == {23}


def test_a_watchdog_alone_is_beaten_by_a_pattern():
    attacks = [{"kind": "drop", "link": "actuator", "burst": 2, "every": 3}]
    scenario = paper_scenario(steps=300, actuator={"watchdog": 3}, attacks=attacks)
    results = trials(scenario, 500)
    assert np.isnan(results["trip_step"]).all()
    assert np.isfinite(results["unsafe_step"]).all()


def test_nothing_after_a_trip_is_scored():
    scenario = tripping(
        drops("sensor", 1, 1), plant=Plant(3, 1, 1), safety={"max": 1e5, "min": -1e5}
    )
    scenario = scenario.replace({"attacks.0.trigger_above": 5.0, "attacks.0.start": 0})
    results = trials(scenario, 40)
    assert len(set(results["trip_step"])) > 5
    assert set(results["status"]) == {"tripped"}
    assert np.isnan(results["unsafe_step"]).all()


@pytest.mark.usefixtures("no_report", "no_workers")
def test_a_campaign_counts_trips_and_tells_the_spurious_ones(tmp_path):
    scenario = tripping([], detector={"false_alarm_rate": 0.02}, steps=200)
    cases = {"attack": {"none": {}, "silence": {"attacks": drops("sensor", 1, 1)}}}
    result = launch.campaign(
        scenario=scenario, cases=cases, out=tmp_path, trials=300, seed=1, workers=1
    )
    quiet, attacked = result.cells
    assert (
        0.01
        < quiet["trip_probability"]
        == pytest.approx(quiet["spurious_trip_probability"], abs=0.01)
    )
    assert (attacked["trip_probability"], attacked["trip_delay_median"]) == (1, 3)
    assert attacked["spurious_trip_probability"] < quiet["spurious_trip_probability"]
    assert attacked["damage_median"] < attacked["damage_after_alarm_median"]
    assert set(result.trials("status", cell=1)["status"]) == {"tripped"}


def test_a_trip_that_cannot_work_is_refused_or_warned_of():
    with pytest.raises(InputError, match="nothing to trip"):
        tripping([], None, plant=Plant(1, None, 1))
    with pytest.raises(InputError, match=r"^actuator\.watchdog"):
        Scenario(plant=Plant(1, None, 1), actuator={"watchdog": 2})
    assert "never minds silence" in tripping([], None, detector={"missing_limit": 0}).warnings[0]
    assert "before the first" in tripping([], links={"actuator": {"jitter": 2}}).warnings[0]
