"""Whether a rule shuts a healthy plant down: under a load, or by chance."""

from dataclasses import replace

import numpy as np

from sigmaloop.analysis.defence.rules import Count, rate_of
from sigmaloop.analysis.safety.case import Case, unsealed
from sigmaloop.analysis.safety.trials import Trials
from sigmaloop.base.limits import NEVER
from sigmaloop.spec.experiment import Faults
from sigmaloop.spec.truth import Disturbance

LOAD = 3  # deviations of the process noise, added to every state in each step
_STEPS = 100
_SEEDS = range(4000, 4020)


def spurious_rate(case: Case) -> float:
    """Roughly, the trips a step that lost packets and false alarms cause under its own rule."""
    estimator, rates = case.experiment.estimator, [0.0]
    for end, link in zip(case.ends, case.experiment.sides.values(), strict=True):
        if end.longest < NEVER:
            in_a_row = max(end.longest + 1 - link.faults.window, 1)
            rates.append(rate_of(link.faults, Count(in_a_row, in_a_row)))
        if end.spare < NEVER and end.excused <= link.faults.window:
            rates.append(rate_of(link.faults, Count(end.spare + 1, end.within)))
    if (rule := estimator.actuator.trip) and rule.on != "links":
        tests = [estimator.bank] * 3 if estimator.bank else estimator.detectors
        false = min(sum(each.attributes["false_alarm_rate"] for each in tests), 1)
        rates.append(rate_of(Faults(loss=false), Count(rule.alarms, rule.within)))
    return max(rates)


def tripped_by_a_load(case: Case) -> float:
    """The share of the trials that it trips while the plant is still inside its limits."""
    if not case.can_trip:
        return 0.0
    experiment, dynamics = unsealed(case.tried), case.tried.plant.dynamics
    load = Disturbance(0, _STEPS, np.zeros(experiment.model.m), LOAD * np.sqrt(np.diag(dynamics.Q)))
    truth = replace(dynamics, disturbances=(*dynamics.disturbances, load))
    loaded = replace(experiment, steps=min(_STEPS, experiment.steps), truth=truth, shutdown=None)
    with np.errstate(all="ignore"):
        fate, _ = Trials(loaded, case.limits, _SEEDS).idle
    return float(np.isfinite(fate.tripped_at).mean())
