"""How far the state strays when packets go missing in a given pattern.

For a fixed pattern the loop is linear, so the state stays Gaussian and its mean and covariance can
be followed exactly. The filter knows of a lost measurement. Nobody tells it of a lost command.
"""

import numpy as np

from sigmaloop.base.arrays import Array, Counts, Mask
from sigmaloop.spec.experiment import Experiment
from sigmaloop.spec.model import Model
from sigmaloop.theory import covariance
from sigmaloop.theory.feedback import as_estimate_feedback
from sigmaloop.theory.limits import Limits

DEVIATIONS = 5  # that must lie between the mean and a limit; a step passes them once in 3 million


def steps_survived(experiment: Experiment, limits: Limits, lost: Mask) -> Counts:
    """`lost` is (patterns, steps, 2), for the measurement and the command. Limits on the input and
    the links' own faults are left out. A pattern that never fails gets the number of its steps.
    """
    model, plan = experiment.model, experiment.plant
    loop = as_estimate_feedback(model)
    (patterns, steps, _), n, size = lost.shape, model.n, model.n + loop.n + model.m
    actuator = experiment.estimator.actuator
    # On (x, the defender's prediction, the last input, 1).
    first_input = np.zeros(model.m) + actuator.first_input
    mean = np.concatenate([plan.start, loop.first_estimate, first_input, [1]])
    means, spread = np.tile(mean[:, None], (patterns, 1, 1)), np.zeros((patterns, size, size))
    spread[:, :n, :n] = 0 if plan.start_covariance is None else plan.start_covariance
    believed = np.tile(model.P, (patterns, 1, 1))
    survived, alive = np.full(patterns, steps), np.arange(patterns)
    for step in range(steps):
        margin = DEVIATIONS * np.sqrt(np.einsum("kii->ki", spread)[:, :n].clip(0))
        centre = means[:, :n, 0]
        inside = ((centre - margin >= limits.lower) & (centre + margin <= limits.upper)).all(axis=1)
        if not inside.all():
            survived[alive[~inside]] = step
            alive, means, spread, believed = (
                each[inside] for each in (alive, means, spread, believed)
            )
            if not alive.size:
                break
        measured, commanded = ~lost[alive, step].T
        K = covariance.masked(covariance.gains(model, believed).K, measured)
        believed = model.A @ covariance.corrected(model, believed, K) @ model.A.T + model.Q
        K = np.concatenate([K, measured[:, None, None] * loop.K[n:]], axis=1)
        matrix, noise = _step(model, loop, K, commanded, holds=actuator.on_missing == "hold")
        means[:, :-1] = matrix @ means
        spread = matrix[..., :-1] @ spread @ matrix[..., :-1].mT + noise
    return survived


def _step(
    model: Model, loop: Model, K: Array, commanded: Mask, *, holds: bool
) -> tuple[Array, Array]:
    """Each pattern's matrix on the mean, and the covariance that a step adds."""
    n, m, p = model.n, model.m, model.p
    # The columns go on with v and the watermark, so that one product serves the noise as well.
    x, prior, last, one, v, dither = np.split(
        np.eye(n + loop.n + 2 * m + 1 + p), np.cumsum([n, loop.n, m, 1, p])
    )
    estimate = prior + K @ (model.C @ x + v - loop.C @ prior)
    command = loop.L @ estimate + loop.feedforward[:, None] * one + dither
    applied = np.where(commanded[:, None, None], command, last * holds)
    moved = model.A @ x + model.B @ applied + np.reshape(model.drift, (-1, 1)) * one
    predicted = loop.A @ estimate + loop.B @ command + np.reshape(loop.drift, (-1, 1)) * one
    rows = np.concatenate([moved, predicted, applied], axis=1)
    matrix, by_sensor, by_dither = np.split(rows, [-p - m, -m], axis=2)
    noise = by_sensor @ model.R @ by_sensor.mT + by_dither @ model.watermark @ by_dither.mT
    noise[:, :n, :n] += model.Q
    return matrix, noise
