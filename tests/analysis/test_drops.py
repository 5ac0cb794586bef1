"""The formula for a pattern of drops against the real loop, and the search against enumeration."""

from itertools import product

import numpy as np
import pytest

from sigmaloop import Plant, Scenario
from sigmaloop.analysis.defence.protection import survivable
from sigmaloop.analysis.safety.allowance import consequences
from sigmaloop.analysis.safety.case import Case
from sigmaloop.analysis.safety.drops import DropSearch
from sigmaloop.analysis.safety.patterns import Pattern, as_attacks
from tests.support import frames, paper_scenario, trials

STEPS = 25
EVENTS = [{"start": 6, "setpoint": [25, 50]}, {"start": 12, "stop": 18, "input": 2}]
PI = {"pi": [{"output": 1, "input": 0, "kp": 0.2, "ki": 0.01}]}


def random_pattern(seed, steps=STEPS, share=0.4):
    return Pattern(0, np.random.default_rng(seed).random((steps, 2)) < share)


@pytest.mark.parametrize(
    "tables",
    [
        {"controller": {"watermark": 0.5}},
        {"actuator": {"on_missing": "zero"}, "events": EVENTS},
        {"estimator": {"K": [[0.3, 0], [0, 0.5]]}},
        {"controller": PI, "events": EVENTS},
        {"plant": {"name": "miao", "x0": [20, -30]}},
    ],
    ids=lambda tables: " ".join(tables),
)
@pytest.mark.parametrize("start", [0, 9])
def test_the_formula_gives_the_real_loops_mean_and_spread(tables, start):
    pattern = random_pattern(start, STEPS - start)._replace(start=start)
    limits = {"min": [-np.inf, -400], "max": [np.inf, 400]}
    scenario = paper_scenario(steps=STEPS, attacks=as_attacks(pattern), safety=limits, **tables)
    x, case = frames(scenario, range(3000))["x"][start:, :, 1], Case(scenario)
    ends, tripped = np.array([STEPS - start - 1]), np.zeros(1, bool)
    course = case.outages.follow(np.array([start]), pattern.lost[None], ends, tripped)
    # The sample's deviation is within 1.3% of the true one, at one standard error.
    assert 400 * course.spread[0] == pytest.approx(5 * x.std(axis=1), rel=0.06, abs=1e-9)
    mean = 400 * (course.nearness - course.spread)[0]
    assert (abs(mean - abs(x.mean(axis=1))) <= 0.08 * x.std(axis=1) + 1e-9).all()


def test_a_limit_on_the_input_clips_the_mean_as_in_the_real_loop():
    pattern, plant = random_pattern(2), Plant(1, 0.1, 1, Q=1e-12, R=1e-12)
    scenario = Scenario(
        plant=plant, steps=STEPS, attacks=as_attacks(pattern), safety={"min": -9, "max": 9},
        actuator={"min": -1, "max": 1}, events=[{"start": 3, "setpoint": 4}],
    )  # fmt: skip
    run = frames(scenario, [0])
    assert (abs(run["applied"]) == 1).sum() > 10
    course = Case(scenario).outages.follow(
        np.array([0]), pattern.lost[None], np.array([STEPS - 1]), np.zeros(1, bool)
    )
    assert 9 * course.nearness[0] == pytest.approx(abs(run["x"][:, 0, 0]), abs=1e-3)


@pytest.mark.parametrize("seed", range(12))
def test_a_pattern_trips_at_the_step_at_which_the_real_loop_does(seed):
    rng = np.random.default_rng(seed)
    rule = {"alarms": int(rng.integers(1, 6)), "within": int(rng.integers(5, 12)), "on": "links"}
    own = {"actuator": {"alarms": 7, "within": 20}} if seed % 2 else {}
    pattern = random_pattern(seed, share=rng.uniform(0.2, 0.7))
    scenario = paper_scenario(
        steps=STEPS, attacks=as_attacks(pattern), response={"trip": rule | own},
        actuator={"watchdog": int(rng.integers(2, 9))}, detector={"missing_limit": seed % 3},
    )  # fmt: skip
    _, (trip,) = consequences(Case(scenario).ends, pattern.lost[None])
    assert trip == np.nan_to_num(trials(scenario, 1)["trip_step"][0], nan=STEPS)


def short_run(seed):
    """Seven steps of a random loop, which starts away from rest and changes its set-point."""
    rng = np.random.default_rng(seed)
    A, B, C = rng.normal(size=(2, 2)), rng.normal(size=(2, 1)), rng.normal(size=(1, 2))
    A *= rng.uniform(0.8, 1.3) / abs(np.linalg.eigvals(A)).max()
    alarms = int(rng.integers(2, 4))
    return Scenario(
        plant=Plant(A, B, C, Q=10.0 ** rng.integers(-4, 0), R=0.01, x0=rng.normal(size=2)),
        steps=7,
        events=[{"start": int(rng.integers(1, 5)), "setpoint": rng.normal()}],
        actuator={"on_missing": str(rng.choice(["hold", "zero"]))},
        response={"trip": {"alarms": alarms, "within": alarms + int(rng.integers(3))}},
    )


def search_over_enumeration(seed):
    """The limits are put just past the worst of all patterns, where missing it would matter."""
    every = np.array(list(product([False, True], repeat=12))).reshape(-1, 6, 2)
    every = np.pad(every, [(0, 0), (0, 1), (0, 0)])  # the last step's drops come too late to matter

    def search(limit):
        case = Case(short_run(seed).replace({"safety": {"min": -limit, "max": limit}}))
        return DropSearch(case.experiment, case.outages, case.ends, 0)

    worst = 1000 * max(each.nearness for each in search(1000).score(Pattern(0, e) for e in every))
    return 1.01 * search(1.01 * worst).run().ranked[0].nearness


@pytest.mark.parametrize("seed", range(4))
def test_the_search_finds_the_worst_of_all_patterns_on_a_short_run(seed):
    assert search_over_enumeration(seed) >= 1 - 1e-6


def test_the_longest_outage_of_a_random_walk_follows_from_its_variance():
    # The loop is deadbeat with exact sensors, so after d lost measurements x has variance d + 1.
    plant, limits = Plant(1, 1, 1, R=1e-9), {"min": -16, "max": 16}
    scenario = Scenario(plant=plant, controller={"L": -1}, safety=limits, steps=50)
    assert survivable(Case(scenario)).sensor_outage == int((16 / 5) ** 2) - 1


def test_the_longest_outage_is_that_of_the_worst_moment():
    # The step to 1 is met by a command of 0.1 a step, which then goes on while it is held.
    plant, events = Plant(1, 1, 1, Q=1e-12, R=1e-12), [{"start": 40, "setpoint": 1}]
    scenario = Scenario(
        plant=plant, controller={"L": -0.1}, safety={"max": 1.55}, steps=80, events=events
    )
    assert survivable(Case(scenario)).actuator_outage == 14
    assert survivable(Case(scenario.replace({"events": []}))).actuator_outage is None


def test_limits_that_noise_alone_nears_allow_no_outage():
    found = survivable(Case(paper_scenario(steps=40, safety={"max": 6})))
    assert (found.usually_inside, found.sensor_outage, found.usable) == (False, None, False)
