"""The limits, and how far an attacker who can decode the sensor link moves each state."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sigmaloop.analysis.own_parts import own_parts
from sigmaloop.base.arrays import Array
from sigmaloop.scenario.builder import chi2_level, chi2_tests
from sigmaloop.spec.experiment import Experiment
from sigmaloop.theory.limits import Limits, judged_limits
from sigmaloop.theory.reach import reach


@dataclass(frozen=True, eq=False)
class Harm:
    limits: Limits
    reach: Array
    steps_to_limit: tuple[int | None, ...]
    assumptions: tuple[str, ...]


def possible_harm(experiment: Experiment) -> Harm:
    model, limits = experiment.model, judged_limits(experiment)
    threshold = chi2_level(experiment.estimator.detectors, model.p)
    furthest, steps = reach(model, threshold, experiment.steps, limits.room.min(axis=0))
    times = tuple(int(each) if np.isfinite(each) else None for each in steps)
    return Harm(limits, furthest, times, tuple(_assumptions(experiment, threshold)))


def is_exact(experiment: Experiment) -> bool:
    """Whether the reach is attained as it stands, with nothing to learn first."""
    attacker = experiment.attacker
    plain = attacker.sensor_scheme.kind == attacker.actuator_scheme.kind == "none"
    return plain and not any(_departures(experiment))


def departs(experiment: Experiment) -> bool:
    """Whether the true plant moves otherwise than its model. Noise and loads only add to that."""
    truth, model = experiment.plant.dynamics, experiment.model
    same = all(np.array_equal(getattr(truth, key), getattr(model, key)) for key in "ABC")
    return bool(truth.physics or truth.fmu or truth.mismatch or not same)


def _assumptions(experiment: Experiment, threshold: float) -> Iterator[str]:
    yield f"It holds zᵀS⁻¹z at {threshold:.4g}, so that a χ² test never alarms. Noise comes on top."
    yield from _departures(experiment)


def _departures(experiment: Experiment) -> Iterator[str]:
    """Each way in which the scenario differs from the loop that the formula is for."""
    model, estimator = experiment.model, experiment.estimator
    tests = chi2_tests(estimator.detectors)
    others = " and ".join({each.kind: None for each in estimator.detectors if each not in tests})
    if not tests:
        yield (
            f"This scenario has no χ² detector, so the figure assumes one at the same false-alarm "
            f"rate. Its {others} detector may allow less or more; the trials use the real one."
        )
    elif others:
        yield f"The {others} detector is left out, so the figure is an upper bound."
    if parts := own_parts(experiment):
        yield f"It does not apply to {parts}, on which the trials run."
    if departs(experiment):
        yield "It is for the linear model, and not for the true plant, on which the trials run."
    if np.isfinite([model.u_min, model.u_max, estimator.actuator.gate]).any():
        yield "The actuator's limits and gate are left out; the trials include them."
    if any(each.link.converter for each in estimator.sensors):
        yield "The sensor link's range and rounding are left out; the trials include them."
    if estimator.link.faults.unreliable or estimator.actuator.link.faults.unreliable:
        yield "The links are taken to lose and delay nothing; the trials include their faults."
