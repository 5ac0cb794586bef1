"""What moves the loop besides its own state: set-points, loads and noise."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sigmaloop.base.arrays import Array, Counts
from sigmaloop.spec.experiment import Experiment
from sigmaloop.spec.model import by_step
from sigmaloop.theory.feedback import as_estimate_feedback


class Drive(NamedTuple):
    """The loop's constant terms, with a row for each of the `steps` at which one changes."""

    steps: Counts
    plant: Array  # added to x⁺
    defender: Array  # added to the prediction of `as_estimate_feedback`
    feedforward: Array  # added to u

    def at(self, steps: Counts | int) -> "Drive":
        rows = self.steps.searchsorted(steps, "right") - 1
        return Drive(
            self.steps[rows], self.plant[rows], self.defender[rows], self.feedforward[rows]
        )


class Noise(NamedTuple):
    """The true covariances, with the links' rounding."""

    Q: Array
    R: Array
    dither: Array  # on the command, and known to the filter


def drive_of(experiment: Experiment) -> Drive:
    model, loads = experiment.model, experiment.plant.dynamics.disturbances
    changes = {0, *(each.step for each in model.targets)}
    changes |= {step for each in loads for step in (each.start, each.stop)}
    steps = sorted(each for each in changes if each < experiment.steps)
    loop_at = by_step(replace(model, watermark=0 * model.watermark), as_estimate_feedback)
    rows = []
    for step in steps:
        loop, plant = loop_at(step), np.zeros(model.n) + model.drift
        for load in loads:
            plant += (model.B @ load.input + load.state) * (load.start <= step < load.stop)
        rows.append((plant, np.zeros(loop.n) + loop.drift, loop.feedforward))
    return Drive(np.array(steps), *map(np.array, zip(*rows, strict=True)))


def noise_of(experiment: Experiment) -> Noise:
    truth = experiment.plant.dynamics
    rounding = np.diag(output_levels(experiment) ** 2 / 12)
    return Noise(truth.Q, truth.R + rounding, experiment.attacker.model.watermark)


def output_levels(experiment: Experiment) -> Array:
    """The distance between the levels of each output's converter, or 0 without one."""
    steps = np.zeros(experiment.model.p)
    for sensor in experiment.estimator.sensors:
        if converter := sensor.link.converter:
            steps[list(sensor.outputs)] = converter.step
    return steps
