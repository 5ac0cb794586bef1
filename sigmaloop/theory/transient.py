"""The way from the first state to the set-point, with no noise and no attack."""

from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sigmaloop.base.arrays import Array
from sigmaloop.spec.model import Model, by_step
from sigmaloop.theory.feedback import as_estimate_feedback

CAP = 1e100  # a plant that runs away is followed this far, so that squares stay finite
SAMPLES = 10_000
_RUNAWAY = 100  # times the size in the first half of the way


class Transient(NamedTuple):
    """x, x − x̂ and u, with a row a step."""

    states: Array
    errors: Array
    commands: Array


def transient(model: Model, x0: Array, horizon: int) -> Transient:
    """The noise-free loop over `horizon` steps, or until it has come to rest."""
    if model.compensator or len(model.targets) > 1:
        way = _followed(model, x0, horizon, model.u_min, model.u_max)
        sizes = abs(way.states).max(axis=1)
        runs_away = sizes[-1] > _RUNAWAY * sizes[: (len(sizes) + 1) // 2].max()
        return _followed(model, x0, horizon, -np.inf, np.inf) if runs_away else way
    A, B, C, K, L, n = model.A, model.B, model.C, model.K, model.L, model.n
    # On s = (x − x_target, x − x⁻), where the loop is s⁺ = dynamics·s and u = u_target + gain·s.
    update = np.eye(n) - K @ C
    gain = np.hstack([L, -L @ update])
    free = np.block([[A, np.zeros((n, n))], [np.zeros((n, n)), A @ update]])
    actuation = np.vstack([B, np.zeros_like(B)])
    start = np.concatenate([x0 - model.x_target, x0 - model.first_estimate])
    low, high = model.u_min - model.u_target, model.u_max - model.u_target

    path = _linear_path(free + actuation @ gain, start, horizon)
    commands = path @ gain.T
    if ((commands < low) | (commands > high)).any():
        limited = [start]
        while len(limited) < min(horizon, SAMPLES) and np.abs(limited[-1]).max() < CAP:
            limited.append(free @ limited[-1] + actuation @ np.clip(gain @ limited[-1], low, high))
        # If saturation destabilises the loop, its huge peaks must not pass for the usual size.
        distance = np.abs(limited)[:, :n].max(axis=1)
        if distance.argmax() <= 0.75 * len(limited):
            path = np.array(limited)
    commands = np.clip(path @ gain.T, low, high) + model.u_target
    return Transient(path[:, :n] + model.x_target, path[:, n:] @ update.T, commands)


def _followed(
    model: Model, x0: Array, horizon: int, low: Array | float, high: Array | float
) -> Transient:
    """Step by step, through each set-point in turn. The rest of a long wait is left out."""
    loops = by_step(replace(model, watermark=0 * model.watermark), as_estimate_feedback)
    x, prior, rows = x0, loops(0).first_estimate, []
    starts = [each.step for each in model.targets if each.step < horizon]
    for start, end in pairwise([*starts, horizon]):
        loop = loops(start)
        for _ in range(min(end - start, SAMPLES)):
            estimate = prior + loop.K @ (model.C @ x - loop.C @ prior)
            u = np.clip(loop.L @ estimate + loop.feedforward, low, high)
            rows.append((x, x - estimate[: model.n], u))
            before = np.concatenate([x, prior])
            x = model.A @ x + model.B @ u + model.drift
            prior = loop.A @ estimate + loop.B @ u + loop.drift
            moved = abs(np.concatenate([x, prior]) - before)
            if (moved <= 1e-12 * abs(before)).all() or moved.max() > CAP:
                break
    return Transient(*map(np.array, zip(*rows, strict=True)))


def _linear_path(dynamics: Array, start: Array, horizon: int) -> Array:
    """Every one of the first steps, then evenly spaced ones up to a long horizon."""
    path = [start]
    if not start.any():
        return np.array(path)
    later = max(horizon - SAMPLES, 0)
    stride = max(-(-later // SAMPLES), 1)
    with np.errstate(over="ignore", invalid="ignore"):
        for steps, count in ((1, min(horizon, SAMPLES) - 1), (stride, later // stride)):
            leap = np.linalg.matrix_power(dynamics, steps)
            for _ in range(count):
                following = leap @ path[-1]
                if not 1e-200 < np.abs(following).max() < CAP:
                    return np.array(path)
                path.append(following)
    return np.array(path)
