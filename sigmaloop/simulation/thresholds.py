"""A detector's threshold, from attack-free runs of the true plant."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from sigmaloop.base.arrays import Array, sums_of_squares
from sigmaloop.base.errors import InputError
from sigmaloop.base.keystream import trial_keys
from sigmaloop.plant.dynamics import first_state, noise
from sigmaloop.simulation.closed_loop import ClosedLoop
from sigmaloop.spec.component import ComponentSpec
from sigmaloop.spec.experiment import Experiment, widest_batch

# Far from any campaign's seeds, so that none is judged on the noise that set its threshold.
_FIRST_SEED = 2**62
_ALARMS, _FEWEST_ALARMS = 4000, 100  # that the runs should hold, and must
_SAMPLES, _SAMPLES_OF_AN_FMU = 10**7, 10**5  # steps, summed over the trials
_TRIALS = 2000  # wanted in any case, since each has its own error and its own transient
_LONGEST = 5000  # steps
_NUMBERS_A_BATCH = 2**21
_ROUNDS, _CLOSE = 12, 0.02  # for a statistic that depends on its own threshold


def calibrated(experiment: Experiment, detector: ComponentSpec) -> ComponentSpec:
    """The threshold at which it alarms at its rate, with the loop's codes, links and events.

    The loop does not respond in these runs, since what it does would depend on the answer.
    """
    rate, steps = detector.attributes["false_alarm_rate"], min(experiment.steps, _LONGEST)
    most = _SAMPLES_OF_AN_FMU if experiment.plant.dynamics.fmu else _SAMPLES
    if rate * most < _FEWEST_ALARMS:
        raise InputError(
            "false_alarm_rate",
            f"runs cannot calibrate so low a rate; give {_FEWEST_ALARMS / most:g} or more.",
        )
    trials = min(max(math.ceil(_ALARMS / rate / steps), _TRIALS), most // steps)

    def statistics(detector: ComponentSpec) -> Array:
        found = np.concatenate(list(_statistics(_quiet(experiment, detector, steps), trials)))
        if rate * len(found) < _FEWEST_ALARMS / 2:
            raise InputError(
                "calibrate", "the attack-free runs diverge, or take too few measurements."
            )
        return found

    if not detector.attributes.get("restart"):
        return with_threshold(detector, float(np.quantile(statistics(detector), 1 - rate)))
    return with_threshold(
        detector,
        _sought(
            lambda level: (
                float(np.mean(statistics(with_threshold(detector, level)) > level)) / rate
            ),
            detector.attributes["threshold"],
        ),
    )


def with_threshold(detector: ComponentSpec, threshold: float) -> ComponentSpec:
    return replace(detector, attributes=detector.attributes | {"threshold": threshold})


def _sought(excess: Callable[[float], float], threshold: float) -> float:
    """Where the real rate over the one asked for is 1, by stretching and then bisecting."""
    low, high = 0.0, math.inf
    for _ in range(_ROUNDS):
        if abs((ratio := excess(threshold)) - 1) < _CLOSE:
            break
        low, high = (threshold, high) if ratio > 1 else (low, threshold)
        threshold = threshold * max(ratio, 2) if high == math.inf else (low + high) / 2
    return threshold


def _quiet(experiment: Experiment, detector: ComponentSpec, steps: int) -> Experiment:
    estimator = experiment.estimator
    actuator = replace(estimator.actuator, trip=None, watchdog=None)
    estimator = replace(estimator, actuator=actuator, detectors=(detector,), screening=None)
    return replace(
        experiment,
        steps=steps,
        estimator=estimator,
        attacker=replace(experiment.attacker, attacks=()),
    )


def _statistics(experiment: Experiment, trials: int) -> Iterator[Array]:
    """Each step's, in the trials that have a measurement and have not diverged."""
    plant, model = experiment.plant, experiment.model
    size = max(1, min(widest_batch(experiment), _NUMBERS_A_BATCH // (model.n + model.p) ** 2 // 16))
    for first in range(0, trials, size):
        keys = trial_keys(range(_FIRST_SEED + first, _FIRST_SEED + min(first + size, trials)))
        loop = ClosedLoop(experiment, keys, first_state(plant, keys("noise")))
        alive = np.ones(len(loop.plant.x), bool)
        disturbances = noise(plant.dynamics, keys("noise"))
        for step, (w, v) in zip(range(experiment.steps), disturbances, strict=False):
            with np.errstate(all="ignore"):
                frame = loop.step(step, w, v)
                alive &= sums_of_squares(frame.x) <= plant.divergence_limit**2
            yield frame.statistic[alive & np.isfinite(frame.statistic)]
