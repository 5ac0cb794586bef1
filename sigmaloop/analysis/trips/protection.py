"""Choosing the trip rule, and trying it and the scenario's own on the real loop."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from sigmaloop.analysis.threats.bench import Bench
from sigmaloop.analysis.threats.candidates import Planner
from sigmaloop.analysis.threats.target import Family, Target
from sigmaloop.analysis.trips import patterns
from sigmaloop.analysis.trips.spurious import alarm_chains
from sigmaloop.scenario.scenario import Scenario, experiment_of, plugins_of
from sigmaloop.simulation.closed_loop import twin_of
from sigmaloop.spec.component import Table
from sigmaloop.spec.experiment import ActuatorPlan, Experiment
from sigmaloop.spec.response import TripRule
from sigmaloop.theory.limits import limits_of

MOST_STATES = 60  # past this, the patterns take longer than the rest of the analysis
_SPURIOUS = 0.1  # the share of attack-free runs that a usable rule may trip
_HORIZON = 1000  # steps
_SEEDS = range(3000, 3040)
_RULES_TRIED = 4
_COUNTING = {"response.discard": True, "detector.missing_limit": 1}


@dataclass(frozen=True)
class Protection:
    """docs/response.md defines the figures."""

    horizon: int
    faulty_links: bool
    usually_inside: bool  # if not, nothing else was worked out
    sensor_outage: int | None = None
    actuator_outage: int | None = None
    settings: Table | None = None  # of the most tolerant rule that was not beaten
    spurious_rate: float | None = None
    spurious_share: float | None = None
    usable: bool = False  # there is such a rule, and it seldom trips with no attack
    own_rule_beaten_by: list[Table] | None = None


def protection(scenario: Scenario) -> Protection | None:
    if not scenario.plant.m or scenario.plant.n > MOST_STATES:
        return None
    experiment, limits = _shortened(scenario), limits_of(experiment_of(scenario))
    with np.errstate(all="ignore"):
        links = experiment.links.values()
        faulty = any(link.faults.unreliable for link in links)
        found = Protection(experiment.steps, faulty, patterns.is_usually_inside(experiment, limits))
        if experiment.estimator.actuator.trip or experiment.estimator.actuator.watchdog:
            found = replace(found, own_rule_beaten_by=_tried(scenario, forging=True)[0])
        if not found.usually_inside:
            return found
        sensor, actuator = (patterns.longest_outage(experiment, limits, link) for link in (0, 1))
        found = replace(found, sensor_outage=sensor, actuator_outage=actuator)
        return _with_best_rule(found, scenario, patterns.unbeaten_rules(experiment, limits))


def _with_best_rule(found: Protection, scenario: Scenario, rules: list[TripRule]) -> Protection:
    """The most tolerant rule is the one that trips least with no attack."""
    quiet = scenario.replace({"attacks": [], "response": None, "actuator.watchdog": None})
    chains = alarm_chains(twin_of(_shortened(quiet.replace(_COUNTING))))
    rates = {rule: sum(chain.rate(rule) for chain in chains) for rule in rules}
    for rule in sorted(rules, key=rates.__getitem__)[:_RULES_TRIED]:
        trip = {"alarms": rule.alarms, "within": rule.within}
        settings = _COUNTING | {"response.trip": trip, "actuator.watchdog": rule.alarms}
        beaten_by, tripped = _tried(quiet.replace(settings), forging=False)
        if beaten_by is None:
            rate, expected = rates[rule], -float(np.expm1(-rates[rule] * scenario.steps))
            if tripped > max(_SPURIOUS, 3 * expected):  # as at an event, which no chain foresees
                rate = max(rate, tripped / found.horizon)
            share = max(tripped, expected)
            return replace(
                found,
                settings=settings,
                spurious_rate=rate,
                spurious_share=share,
                usable=share <= _SPURIOUS,
            )
    return found


def _tried(scenario: Scenario, *, forging: bool) -> tuple[list[Table] | None, float]:
    """An attack that passes a limit before the trip, and the share of honest runs that trip."""
    experiment, limits = _shortened(scenario), limits_of(experiment_of(scenario))
    planner = Planner(
        Target(experiment, scenario.plant, limits, []), scenario.steps, plugins_of(scenario)
    )
    sizes = list(
        _drops(experiment.estimator.actuator, min(patterns.SETTLING, experiment.steps // 2))
    )
    if forging:
        push = {"kind": "ramp", "link": "actuator"}
        sizes += [[{"kind": "drop"}, {"kind": "keep-alive"}, *more] for more in ([], [push])]
    candidates = list(planner.candidates(Family("drops", "", sizes)))
    bench = Bench(experiment, limits, _SEEDS, heeds_alarms=False)
    outcomes = bench.run([each.plans for each in candidates], lambda done: None)
    shares = [outcome.through.mean() for outcome in outcomes]
    worst = candidates[int(np.argmax(shares))].attacks if any(shares) else None
    return worst, float(1 - bench.baseline.watched[-1].mean())


def _drops(plan: ActuatorPlan, start: int) -> Iterator[list[Table]]:
    """Silence, and the patterns that stay under the rule, under the watchdog, or under no alarm."""
    bursts = patterns.bursts(plan.trip) if plan.trip else []
    for longest in {(plan.watchdog or 1) - 1, plan.link.missing_limit - 1} - {0, -1}:
        bursts += [(longest, longest + gap) for gap in (1, 4, 4 * longest)]
    for link in ("sensor", "actuator", "both"):
        yield [{"kind": "drop", "link": link, "start": start}]
        for burst, every in dict.fromkeys(bursts):
            yield [{"kind": "drop", "link": link, "burst": burst, "every": every}]


def _shortened(scenario: Scenario) -> Experiment:
    return replace(experiment_of(scenario), steps=min(scenario.steps, _HORIZON))
