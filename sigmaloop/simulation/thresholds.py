"""A detector's threshold, from attack-free runs of the true plant."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sigmaloop.base.arrays import Array, sums_of_squares
from sigmaloop.base.errors import InputError
from sigmaloop.base.keystream import trial_keys
from sigmaloop.plant.dynamics import first_state, noise
from sigmaloop.simulation.closed_loop import ClosedLoop
from sigmaloop.spec.component import ComponentSpec
from sigmaloop.spec.experiment import Experiment, widest_batch

_FIRST_SEED = (
    2**62
)  # far from those of any campaign, which would otherwise be judged on its own noise
_ALARMS, _FEWEST_ALARMS = 4000, 100  # that the runs should hold, and must
_SAMPLES, _SAMPLES_OF_AN_FMU = 10**7, 10**5  # steps, summed over the trials
_TRIALS = 2000  # wanted in any case, since each has its own error and its own transient
_LONGEST = 5000  # steps
_NUMBERS_A_BATCH = 2**21
_ROUNDS = 4  # for a statistic that depends on its own threshold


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
    for _ in range(_ROUNDS if detector.attributes.get("restart") else 1):
        statistics = np.concatenate(list(_statistics(_quiet(experiment, detector, steps), trials)))
        if rate * len(statistics) < _FEWEST_ALARMS / 2:
            raise InputError(
                "calibrate", "the attack-free runs diverge, or take too few measurements."
            )
        threshold = float(np.quantile(statistics, 1 - rate))
        detector = replace(detector, attributes=detector.attributes | {"threshold": threshold})
    return detector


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
        for step, (w, v) in zip(
            range(experiment.steps), noise(plant.dynamics, keys("noise")), strict=False
        ):
            with np.errstate(all="ignore"):
                frame = loop.step(step, w, v)
                alive &= sums_of_squares(frame.x) <= plant.divergence_limit**2
            yield frame.statistic[alive & np.isfinite(frame.statistic)]
