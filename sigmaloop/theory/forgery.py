"""The furthest that a forger can take each state, alarm or no alarm, however long it goes on.

Each bound is on a linear system ξ⁺ = F ξ + G a + drift + noise, in which the attacker chooses every
a from a set, and may see the noise. After t steps, entry i of ξ is then at most

    the mean with a = 0  +  Σ_{k<t} max over a of (row i of Fᵏ G)·a  +  the noise's own part,

and the last is Gaussian. The terms are summed until they have died away.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sigmaloop.base.arrays import Array
from sigmaloop.spec.experiment import Experiment
from sigmaloop.spec.model import Model
from sigmaloop.theory.drive import drive_of, noise_of
from sigmaloop.theory.feedback import as_estimate_feedback
from sigmaloop.theory.limits import DEVIATIONS, Limits
from sigmaloop.theory.reach import attacked_loop

_DIED_AWAY = 1e-7  # of a row's largest size
_LONGEST, _WORK = 30_000, 10**11  # steps, and steps × n³; past either there is no bound
_WELL_PAST = 1.5  # times the way to a limit
_SLACK = 1e-3  # of the sum, for the terms that are left out


class Bound(NamedTuple):
    """With five deviations of the noise. It is for ever only if it is `inside`."""

    inside: bool
    nearness: float  # of the nearest state, where 1 is a limit
    state: int
    steps: int | None  # until that is at its limit; None if that was not seen


class _System(NamedTuple):
    F: Array
    mean: Array  # of the first ξ
    covariance: Array
    drift: Callable[[int], Array]
    noise: Array  # the covariance that a step adds
    furthest: Callable[[Array], Array]  # max over a of rows·G a


def any_commands(experiment: Experiment, limits: Limits, low: Array, high: Array) -> Bound:
    """Whatever is sent on either link, the input stays between `low` and `high`."""
    model, drive = experiment.model, drive_of(experiment)
    bounded = np.isfinite(low) & np.isfinite(high)
    low, high = (np.where(bounded, each, 0) for each in (low, high))
    middle = model.B @ (low + high) / 2

    def furthest(rows: Array) -> Array:
        effects = abs(rows @ model.B)
        return np.where(effects[:, ~bounded].any(axis=1), np.inf, effects @ (high - low) / 2)

    system = _System(
        model.A, *_start(experiment), lambda step: drive.at(step).plant + middle,
        noise_of(experiment).Q, furthest,
    )  # fmt: skip
    return _bound(system, np.eye(model.n), limits, int(drive.steps[-1]))


def quiet_measurements(experiment: Experiment, limits: Limits, threshold: float) -> Bound:
    """Every packet arrives, no command is forged, and each residual has zᵀS⁻¹z ≤ `threshold`.

    The loop is linear only while the input is inside its limits, so that is bounded too.
    """
    model, drive, noise = experiment.model, drive_of(experiment), noise_of(experiment)
    loop, (F, G), n = as_estimate_feedback(model), attacked_loop(model), model.n
    root, B = np.sqrt(threshold) * np.linalg.cholesky(model.S), np.vstack([model.B, loop.B])
    mean, covariance = _start(experiment)

    def drift(step: int) -> Array:
        now = drive.at(step)
        return np.asarray(np.concatenate([now.plant, now.defender]) + B @ now.feedforward)

    system = _System(
        F, np.concatenate([mean, loop.first_estimate]), np.pad(covariance, (0, loop.n)), drift,
        np.pad(noise.Q, (0, loop.n)) + B @ noise.dither @ B.T,
        lambda rows: np.linalg.norm(rows @ G @ root, axis=1),
    )  # fmt: skip
    at_once = np.linalg.norm(loop.L @ loop.K @ root, axis=1)
    at_once += DEVIATIONS * np.sqrt(np.diag(noise.dither))
    low = model.u_min - drive.feedforward.min(axis=0) + at_once
    high = model.u_max - drive.feedforward.max(axis=0) - at_once
    rest = loop.L @ loop.x_target
    inputs = Limits("safety", low, high, rest, model.spread.command)
    rows, last = np.pad(loop.L, [(0, 0), (n, 0)]), int(drive.steps[-1])
    states = _bound(system, np.eye(n, len(F)), limits, last)
    if states.inside and np.isfinite([low, high]).any():
        return states._replace(inside=_bound(system, rows, inputs, last).inside)
    return states


def no_measurements(experiment: Experiment, limits: Limits) -> Bound:
    """The error of an estimate that is never corrected, on a plant with no input."""
    model, drive = experiment.model, drive_of(experiment)
    mean, covariance = _start(experiment)
    system = _System(
        model.A, mean - model.first_estimate, covariance,
        lambda step: drive.at(step).plant - model.drift, noise_of(experiment).Q,
        lambda rows: np.zeros(len(rows)),
    )  # fmt: skip
    return _bound(system, np.eye(model.n), limits, int(drive.steps[-1]))


def worst_commands(
    model: Model, limits: Limits, x: Array, low: Array, high: Array, steps: int
) -> Array:
    """The inputs, a row a step, that take some state from `x` well past a limit soonest.

    If none does so in `steps`, those that take it furthest. Each input is at the end of its range
    that the sign of Aᵏ B asks for, which on a resonant plant is a square wave.
    """
    middle, half = (low + high) / 2, (high - low) / 2
    responses, swing, best = [model.B], np.zeros(model.n), (0.0, 1, 0, 1.0)
    for count in range(1, steps + 1):
        x, swing = model.A @ x + model.B @ middle + model.drift, swing + abs(responses[-1]) @ half
        shares = limits.nearness(x, swing)
        if not np.isfinite(shares).all():
            break
        if shares[state := int(shares.argmax())] > best[0]:
            down, up = limits.shares(np.array([x - swing, x + swing]))[:, state]
            best = float(shares[state]), count, state, 1.0 if up >= down else -1.0
        if best[0] > _WELL_PAST:
            break
        responses.append(model.A @ responses[-1])
    _, count, state, side = best
    commands: Array = middle + half * np.sign(side * np.array(responses)[count - 1 :: -1, state])
    return commands


def _start(experiment: Experiment) -> tuple[Array, Array]:
    plan = experiment.plant
    return (
        plan.start,
        0 * plan.dynamics.Q if plan.start_covariance is None else plan.start_covariance,
    )


def _bound(system: _System, watched: Array, limits: Limits, last_event: int) -> Bound:
    """`watched` gives the signals that have the `limits`, as rows on ξ."""
    limited = np.isfinite(limits.lower) | np.isfinite(limits.upper)
    watched = watched * limited[:, None]
    mean, rows, largest = system.mean, watched, abs(watched).max(axis=1)
    swing, variance = np.zeros((2, len(rows)))
    nearness, state, quiet_since = 0.0, 0, 0
    for step in range(min(_LONGEST, _WORK // len(mean) ** 3)):
        first = (rows @ system.covariance * rows).sum(axis=1)
        margin = (1 + _SLACK) * swing + DEVIATIONS * np.sqrt((variance + first).clip(0))
        shares = limits.nearness(watched @ mean, margin)
        if shares.max() > nearness:
            nearness, state = float(shares.max()), int(shares.argmax())
        if nearness > 1:
            return Bound(False, nearness, state, step)
        largest = np.maximum(largest, size := abs(rows).max(axis=1))
        if (size > _DIED_AWAY * largest).any():
            quiet_since = step
        elif step > last_event + quiet_since + len(mean):
            return Bound(True, nearness, state, None)
        swing = swing + system.furthest(rows)
        variance = variance + (rows @ system.noise * rows).sum(axis=1)
        mean, rows = system.F @ mean + system.drift(step), rows @ system.F
    return Bound(False, nearness, state, None)
