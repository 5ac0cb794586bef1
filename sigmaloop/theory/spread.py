"""How far the signals of the attack-free loop stray: by noise, and on the way to the set-point."""

import numpy as np

from sigmaloop.base.arrays import Array
from sigmaloop.spec.model import Model, Spread
from sigmaloop.theory.equations import STABLE_RADIUS, slowest_pole, solve_lyapunov, symmetric
from sigmaloop.theory.feedback import as_estimate_feedback
from sigmaloop.theory.spectrum import RESOLUTION
from sigmaloop.theory.transient import CAP, transient


def spread(model: Model, x0: Array, horizon: int) -> Spread:
    """The standard deviations are those of the linear loop, without the actuator's limits.

    A mode that neither decays nor can be moved leaves no stationary state. The deviations are then
    those after `horizon` steps, from a first state as uncertain as the filter takes it to be.
    """
    A, C, K = model.A, model.C, model.K
    update = np.eye(model.n) - K @ C
    error = update @ model.P @ update.T + K @ model.R @ K.T
    loop = as_estimate_feedback(model)
    if model.compensator:
        state, estimate = _with_compensator(model, loop)
    elif model.m == 0 and abs(slowest_pole(A)) >= 1 - RESOLUTION:
        state, estimate = _propagate(A, model.Q, model.P, horizon), np.zeros_like(A)
    elif abs(slowest_pole(A + model.B @ model.L)) >= STABLE_RADIUS:
        dynamics, noise = _joint(model)
        first = np.pad(model.P, (model.n, 0))
        state, estimate = _parts(_propagate(dynamics, noise, first, horizon))
    else:
        state, estimate = _stationary(model, error)
    path = transient(model, x0, horizon)
    return Spread(
        state=_deviations(state),
        error=_deviations(error),
        output=_deviations(C @ state @ C.T + model.R),
        command=_deviations(loop.L @ estimate @ loop.L.T + model.watermark),
        state_peak=_largest(path.states),
        output_peak=_largest(path.states @ C.T + model.output_offset),
        command_peak=_largest(path.commands),
    )


def _deviations(covariance: Array) -> Array:
    return np.sqrt(np.clip(np.diag(covariance), 0, CAP**2))


def _stationary(model: Model, error: Array) -> tuple[Array, Array]:
    """The covariances of x and x̂."""
    if not model.optimal_filter:
        return _parts(solve_lyapunov(*_joint(model)))
    # Then z is white, and e is uncorrelated with x̂.
    B, K = model.B, model.K
    noise = symmetric(K @ model.S @ K.T + B @ model.watermark @ B.T)
    estimate = solve_lyapunov(model.A + B @ model.L, noise)
    return estimate + error, estimate


def _with_compensator(model: Model, loop: Model) -> tuple[Array, Array]:
    """The covariances of x and of the estimate of `loop`, from that of x and its prediction."""
    n, K = model.n, loop.K
    estimate = np.hstack([K @ model.C, np.eye(loop.n) - K @ loop.C])  # v adds K v
    by_command = np.vstack([model.B, loop.B])
    by_estimate = by_command @ loop.L + np.pad(loop.A, [(n, 0), (0, 0)])
    by_sensor = by_estimate @ K
    noise = by_sensor @ model.R @ by_sensor.T + by_command @ model.watermark @ by_command.T
    noise += np.pad(model.Q, (0, loop.n))
    joint = solve_lyapunov(np.pad(model.A, (0, loop.n)) + by_estimate @ estimate, symmetric(noise))
    return joint[:n, :n], estimate @ joint @ estimate.T + K @ model.R @ K.T


def _joint(model: Model) -> tuple[Array, Array]:
    """The dynamics and the noise of (x̂, e), with e = x − x̂ and z = C (A e + w) + v in

    x̂⁺ = (A + B L) x̂ + B d + K z,    e⁺ = A e + w − K z
    """
    A, B, C, K, n = model.A, model.B, model.C, model.K, model.n
    from_w, from_v = np.vstack([K @ C, np.eye(n) - K @ C]), np.vstack([K, -K])
    noise = from_w @ model.Q @ from_w.T + from_v @ model.R @ from_v.T
    noise[:n, :n] += B @ model.watermark @ B.T
    dynamics = np.hstack([np.vstack([A + B @ model.L, np.zeros((n, n))]), from_w @ A])
    return dynamics, symmetric(noise)


def _parts(joint: Array) -> tuple[Array, Array]:
    """The covariances of x and x̂, from that of (x̂, e)."""
    n = len(joint) // 2
    return joint[:n, :n] + joint[:n, n:] + joint[n:, :n] + joint[n:, n:], joint[:n, :n]


def _propagate(A: Array, Q: Array, first: Array, steps: int) -> Array:
    """X⁺ = A X Aᵀ + Q from X = first, `steps` times by doubling; fewer if it would pass the cap."""
    power, noise, X = np.eye(len(A)), np.zeros_like(Q), first
    for bit in f"{steps:b}":
        with np.errstate(over="ignore", invalid="ignore"):
            noise, power = noise + power @ noise @ power.T, power @ power
            if bit == "1":
                noise, power = Q + A @ noise @ A.T, A @ power
            later = power @ first @ power.T + noise
        if not np.abs(later).max() <= CAP**2:
            break
        X = later
    return X


def _largest(signal: Array) -> Array:
    peaks: Array = np.minimum(np.abs(signal).max(axis=0), CAP)
    return peaks
