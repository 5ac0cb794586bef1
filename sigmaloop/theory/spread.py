"""How far the signals of the attack-free loop stray: by noise, and on the way to the set-point."""

import numpy as np

from sigmaloop.base.arrays import Array
from sigmaloop.spec.model import Model, Spread
from sigmaloop.theory.equations import slowest_pole, solve_lyapunov, symmetric
from sigmaloop.theory.spectrum import RESOLUTION

CAP = 1e100  # a plant that runs away is followed this far, so that squares stay finite
SAMPLES = 10_000


def spread(model: Model, x0: Array, horizon: int) -> Spread:
    """The standard deviations are those of the linear loop, without the actuator's limits.

    A plant with no input that is not stable has no stationary state. Its deviations are those
    after `horizon` steps from a first state as uncertain as the filter takes it to be.
    """
    A, C, K, L = model.A, model.C, model.K, model.L
    update = np.eye(model.n) - K @ C
    error = update @ model.P @ update.T + K @ model.R @ K.T
    if model.m == 0 and abs(slowest_pole(A)) >= 1 - RESOLUTION:
        state, estimate = _propagate(A, model.Q, model.P, horizon), np.zeros_like(A)
    else:
        state, estimate = _stationary(model, error)
    state_peak, output_peak, command_peak = _peaks(model, x0, horizon)
    return Spread(
        state=_deviations(state),
        error=_deviations(error),
        output=_deviations(C @ state @ C.T + model.R),
        command=_deviations(L @ estimate @ L.T + model.watermark),
        state_peak=state_peak,
        output_peak=output_peak,
        command_peak=command_peak,
    )


def _deviations(covariance: Array) -> Array:
    return np.sqrt(np.clip(np.diag(covariance), 0, CAP**2))


def _stationary(model: Model, error: Array) -> tuple[Array, Array]:
    """The covariances of x and x̂, with e = x − x̂ and z = C (A e + w) + v in

    x̂⁺ = (A + B L) x̂ + B d + K z,    e⁺ = A e + w − K z
    """
    A, B, C, K, n = model.A, model.B, model.C, model.K, model.n
    closed, dither = A + B @ model.L, B @ model.watermark @ B.T
    if model.optimal_filter:
        # Then z is white, and e is uncorrelated with x̂.
        estimate = solve_lyapunov(closed, symmetric(K @ model.S @ K.T + dither))
        return estimate + error, estimate
    from_w, from_v = np.vstack([K @ C, np.eye(n) - K @ C]), np.vstack([K, -K])
    noise = from_w @ model.Q @ from_w.T + from_v @ model.R @ from_v.T
    noise[:n, :n] += dither
    dynamics = np.hstack([np.vstack([closed, np.zeros((n, n))]), from_w @ A])
    joint = solve_lyapunov(dynamics, symmetric(noise))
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


def _peaks(model: Model, x0: Array, horizon: int) -> tuple[Array, Array, Array]:
    """The largest |x|, |y| and |u| of the noise-free loop over `horizon` steps."""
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
    states = path[:, :n] + model.x_target
    commands = np.clip(path @ gain.T, low, high) + model.u_target
    return _largest(states), _largest(states @ C.T), _largest(commands)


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


def _largest(signal: Array) -> Array:
    peaks: Array = np.minimum(np.abs(signal).max(axis=0), CAP)
    return peaks
