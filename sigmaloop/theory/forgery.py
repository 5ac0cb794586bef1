"""The furthest that a forger can take each state, alarm or no alarm, however long it goes on.

Each bound is on a linear system ξ⁺ = F ξ + G a + drift + noise, in which the attacker chooses every
a from a set, and may see the noise. After t steps, entry i of ξ is then at most

    the mean with a = 0  +  Σ_{k<t} max over a of (row i of Fᵏ G)·a  +  the noise's own part,

and the last is Gaussian. The terms are summed until they have died away. Honest sensors narrow the
attacker's choice, and `holding.loop` gives the rows that then take the place of those of Fᵏ.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from sigmaloop.base.arrays import Array, Counts, Mask
from sigmaloop.spec.experiment import Experiment
from sigmaloop.spec.model import Model
from sigmaloop.theory.drive import drive_of, noise_of, output_levels
from sigmaloop.theory.feedback import as_estimate_feedback
from sigmaloop.theory.holding.certificate import Certificate, certify
from sigmaloop.theory.holding.loop import HeldLoop, lengths
from sigmaloop.theory.limits import DEVIATIONS, Limits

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
    risk: float = 1.0  # where it is inside: the most chance, in any one step, that noise breaks it


class _Terms(NamedTuple):
    """What the step so many before the last adds to each row's bound."""

    furthest: Array  # by the attacker's choice
    variance: Array
    earlier: Array  # the rows for the step before it


class _System(NamedTuple):
    mean: Array  # of the first ξ
    covariance: Array
    changes: Counts  # the steps at which the drift changes, from 0
    drifts: Array  # a row for each
    back: Callable[[int, Array], _Terms]


def any_commands(experiment: Experiment, limits: Limits, low: Array, high: Array) -> Bound:
    """Whatever is sent on either link, the input stays between `low` and `high`."""
    model, drive = experiment.model, drive_of(experiment)
    bounded = np.isfinite(low) & np.isfinite(high)
    low, high = (np.where(bounded, each, 0) for each in (low, high))
    middle = model.B @ (low + high) / 2

    Q = noise_of(experiment).Q

    def back(lag: int, rows: Array) -> _Terms:
        effects = abs(rows @ model.B)
        furthest = np.where(effects[:, ~bounded].any(axis=1), np.inf, effects @ (high - low) / 2)
        return _Terms(furthest, _variances(rows, Q), rows @ model.A)

    system = _System(*_start(experiment), drive.steps, drive.plant + middle, back)
    return _bound(system, np.eye(model.n), limits)


def wrong_commands(experiment: Experiment, limits: Limits, errors: Array) -> Bound:
    """Each command is what the gain would give on the true state, to within `errors`.

    The loop is linear only while the input is inside its range, so that is bounded too.
    """
    model, drive = experiment.model, drive_of(experiment)
    closed = model.A + model.B @ model.L
    noise = noise_of(experiment).Q + model.B @ model.watermark @ model.B.T

    def back(lag: int, rows: Array) -> _Terms:
        return _Terms(abs(rows @ model.B) @ errors, _variances(rows, noise), rows @ closed)

    drifts = drive.plant + drive.feedforward @ model.B.T
    system = _System(*_start(experiment), drive.steps, drifts, back)
    states = _bound(system, np.eye(model.n), limits)
    at_once = errors + DEVIATIONS * np.sqrt(np.diag(model.watermark))
    low = model.u_min - drive.feedforward.min(axis=0) + at_once
    high = model.u_max - drive.feedforward.max(axis=0) - at_once
    rest = model.L @ model.x_target
    if not (states.inside and np.isfinite([low, high]).any()):
        return states
    ranges = Limits("safety", low, high, rest, model.spread.command)
    roomy = bool((low < rest).all() and (rest < high).all())
    return states._replace(inside=roomy and _bound(system, model.L, ranges).inside)


def quiet_measurements(
    experiment: Experiment, limits: Limits, threshold: float, loop: HeldLoop,
    certificate: Certificate | None = None,
) -> Bound:  # fmt: skip
    """Every packet arrives, no command is forged, and each residual has zᵀS⁻¹z ≤ `threshold`.

    `certificate` is the states'. The loop is linear only while the input, and each honest output
    with a converter, is inside its range, so those are bounded too.
    """
    model = experiment.model

    def bound(rows: Array, limits: Limits, known: Certificate | None) -> Bound:
        system = _held(experiment, threshold, loop, loop.is_exposed(rows), known)
        return _bound(system, rows, limits)

    states = bound(np.eye(model.n, len(loop.F)), limits, certificate)
    rows, ranges = _linear_range(experiment, threshold, loop)
    if not (states.inside and len(rows)):
        return states
    steps = len(certificate.mu) if certificate else 0
    inner = bound(rows, ranges, certify(model, loop, rows, steps, model.S) if steps else None)
    # The watermark and the sensors' noise were given so many deviations, either way.
    risk = states.risk + inner.risk + 2 * len(rows) * float(ndtr(-DEVIATIONS))
    return states._replace(inside=inner.inside, risk=risk)


def _held(
    experiment: Experiment, threshold: float, loop: HeldLoop, exposed: Mask,
    certificate: Certificate | None,
) -> _System:  # fmt: skip
    """Rounding is taken at its worst, since the attacker has a hand in what is rounded."""
    model, drive, truth = experiment.model, drive_of(experiment), experiment.plant.dynamics
    (mean, covariance), own, n = _start(experiment), as_estimate_feedback(model), model.n
    B, on_plant = np.vstack([model.B, own.B]), np.eye(len(loop.F), n, 0 if model.m else -n)
    if model.m:
        mean = np.concatenate([mean, own.first_estimate])
        drifts = np.hstack([drive.plant, drive.defender]) + drive.feedforward @ B.T
    else:
        mean, drifts = (
            on_plant @ (mean - model.first_estimate),
            (drive.plant - model.drift) @ on_plant.T,
        )
    noise = on_plant @ truth.Q @ on_plant.T + B @ model.watermark @ B.T
    root = np.sqrt(threshold) * np.linalg.cholesky(model.S)
    of_outputs, of_inputs = output_levels(experiment) / 2, _input_levels(experiment) / 2
    corrections = certificate.corrections if certificate else ()

    def back(lag: int, rows: Array) -> _Terms:
        mu, nu, earlier = loop.back(
            rows, exposed, corrections[lag] if lag < len(corrections) else 0
        )
        furthest = (
            np.linalg.norm(mu @ root, axis=1) + abs(nu) @ of_outputs + abs(rows @ B) @ of_inputs
        )
        return _Terms(furthest, _variances(rows, noise) + _variances(nu, truth.R), earlier)

    return _System(mean, on_plant @ covariance @ on_plant.T, drive.steps, drifts, back)


def _linear_range(experiment: Experiment, threshold: float, loop: HeldLoop) -> tuple[Array, Limits]:
    """The signals that can be clipped, as rows on ξ, and the range in which none is."""
    model, drive, n = experiment.model, drive_of(experiment), experiment.model.n
    own = as_estimate_feedback(model)
    at_once = np.sqrt(threshold) * lengths(own.L @ own.K, model.S)
    at_once += DEVIATIONS * np.sqrt(np.diag(model.watermark))
    low, high = np.full((2, model.p), [[-np.inf], [np.inf]])
    for sensor in experiment.estimator.sensors:
        if converter := sensor.link.converter:
            low[list(sensor.outputs)], high[list(sensor.outputs)] = converter.low, converter.high
    noise = DEVIATIONS * np.sqrt(np.diag(experiment.plant.dynamics.R))
    low, high = low - model.output_offset + noise, high - model.output_offset - noise
    low = np.concatenate([model.u_min - drive.feedforward.min(axis=0) + at_once, low])
    high = np.concatenate([model.u_max - drive.feedforward.max(axis=0) - at_once, high])
    rows = np.vstack([np.pad(own.L, [(0, 0), (n, 0)]), np.pad(model.C, [(0, 0), (0, own.n)])])
    rest = np.concatenate([own.L @ own.x_target, model.C @ model.x_target])
    normal = np.concatenate([model.spread.command, model.spread.output])
    kept = (np.isfinite(low) | np.isfinite(high)) & np.append(np.ones(model.m, bool), ~loop.held)
    return rows[kept], Limits("safety", low[kept], high[kept], rest[kept], normal[kept])


def _input_levels(experiment: Experiment) -> Array:
    converter = experiment.estimator.actuator.link.converter
    return converter.step if converter else np.zeros(experiment.model.m)


def no_measurements(experiment: Experiment, limits: Limits) -> Bound:
    """The error of an estimate that is never corrected, on a plant with no input."""
    model, drive, Q = experiment.model, drive_of(experiment), noise_of(experiment).Q
    mean, covariance = _start(experiment)
    system = _System(
        mean - model.first_estimate, covariance, drive.steps, drive.plant - model.drift,
        lambda lag, rows: _Terms(np.zeros(len(rows)), _variances(rows, Q), rows @ model.A),
    )  # fmt: skip
    return _bound(system, np.eye(model.n), limits)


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


def _variances(rows: Array, covariance: Array) -> Array:
    return np.asarray(np.vecdot(rows @ covariance, rows))


def _bound(system: _System, rows: Array, limits: Limits) -> Bound:
    """`rows` give the signals that have the `limits`, from ξ."""
    limited = np.isfinite(limits.lower) | np.isfinite(limits.upper)
    longest = min(_LONGEST, _WORK // len(system.mean) ** 3)
    changes = system.changes[system.changes < longest]
    jumps = np.diff(system.drifts, axis=0, prepend=0)[: len(changes)]
    # Each jump of the drift has a step response, which is added to the means from its step on.
    responses, means = np.zeros((len(changes), len(rows))), np.zeros((2 * longest, len(rows)))
    swing, variance, largest = np.zeros((3, len(rows)))
    nearness, state, quiet_since = 0.0, 0, 0
    clearances = np.full((2, len(rows)), np.inf)  # to each limit, in deviations
    for step in range(longest):
        rows = np.where(limited[:, None], rows, 0)
        means[step + changes] += responses
        deviation = np.sqrt((variance + _variances(rows, system.covariance)).clip(0))
        mean, furthest = rows @ system.mean + means[step], (1 + _SLACK) * swing
        shares = limits.nearness(mean, furthest + DEVIATIONS * deviation)
        gaps = np.array([mean - limits.lower, limits.upper - mean]) - furthest
        np.fmin(clearances, gaps / deviation.clip(1e-150), out=clearances)
        if shares.max() > nearness:
            nearness, state = float(shares.max()), int(shares.argmax())
        if nearness > 1:
            return Bound(False, nearness, state, step)
        largest = np.maximum(largest, size := abs(rows).max(axis=1))
        if (size > _DIED_AWAY * largest).any():
            quiet_since = step
        elif step > system.changes[-1] + quiet_since + len(system.mean):
            return Bound(True, nearness, state, None, float(ndtr(-clearances).sum()))
        responses += jumps @ rows.T
        terms = system.back(step, rows)
        swing, variance, rows = swing + terms.furthest, variance + terms.variance, terms.earlier
    return Bound(False, nearness, state, None)
