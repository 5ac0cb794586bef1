"""Checking a verdict by plain runs, on seeds that `analyse` never uses."""

import numpy as np

from sigmaloop.analysis.threats.search import search
from sigmaloop.scenario.scenario import experiment_of
from sigmaloop.simulation.batch import simulate


def attacked(scenario):
    """The trials for attacks that stay unseen, without the rest of the analysis."""
    return search(scenario)


def named(found, start):
    return next(each for each in found.tried if each.name.startswith(start))


def gets_through(scenario, attacks, trials=50):
    """The share of whole runs that pass a limit with no alarm before, or no more than the twin."""
    results = simulate(
        experiment_of(scenario.replace({"attacks": attacks})), range(500, 500 + trials)
    )
    alarmed = results["attack_start"] + results["detection_delay"] <= results["unsafe_step"]
    unseen = (results["alarms"] <= results["baseline_alarms"]) | ~alarmed
    return (unseen & ~np.isnan(results["unsafe_step"])).mean()
