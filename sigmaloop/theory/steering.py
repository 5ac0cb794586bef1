"""The injection that moves a state by a given distance with the least change of the residual.

An injection a enters the measurements as E a and the commands as D a. With s = Δ(x − x⁻),

    Δz = C s + E a,    s⁺ = A (s − K Δz) + B D a,    Δx⁺ = A Δx + B (L (Δx − s + K Δz) + D a).

Minimising Σ ΔzᵀS⁻¹Δz + effort·‖a‖² for a given last Δx is a linear-quadratic problem. Its answer
finds by itself whatever the chosen channels offer: a slow mode, a zero, or a covert pair.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sigmaloop.base.arrays import Array
from sigmaloop.spec.model import Model
from sigmaloop.spec.units import link_noise
from sigmaloop.theory.feedback import compensator_of, state_feedback_loop

_SETTLED = 1e-13  # the relative change at which the Riccati recursion has converged


@dataclass(frozen=True)
class Access:
    """What the attacker may add to."""

    sensors: tuple[int, ...] = ()
    commands: tuple[int, ...] = ()
    along_setpoint: bool = False  # on the sensors, only multiples of their set-point


class Course(NamedTuple):
    """What moves the state by 1 at the last row's step, with a row a step."""

    to_sensors: Array  # a column for each of the plant's outputs
    to_commands: Array
    loudness: float  # the largest √(ΔzᵀS⁻¹Δz) on the way


class Steering:
    """The problem for every state at once. `gains` are the distances that a cost of 1 buys."""

    def __init__(self, model: Model, access: Access, steps: int, effort: float) -> None:
        A, B, C, K = model.A, model.B, model.C, model.K
        self._E, self._D = E, D = _directions(model, access)
        whiten = np.linalg.inv(np.linalg.cholesky(model.S))
        self._output = whiten @ np.hstack([E, C])  # the whitened Δz, as a matrix on (a, s)
        self._next = np.hstack([B @ D - A @ K @ E, A - A @ K @ C])  # and s⁺
        self._pushes: list[Array] = []  # a = push − feedback·s, from the last step to the first
        self._feedbacks: list[Array] = []
        self._courses: dict[int, Course] = {}
        self.gains = np.sqrt(self._solve(model, steps, effort))

    def course(self, state: int) -> Course:
        if state not in self._courses:
            s, rows = np.zeros(len(self._next)), []
            for push, feedback in zip(self._pushes[::-1], self._feedbacks[::-1], strict=True):
                rows.append(np.concatenate([push[:, state] - feedback @ s, s]))
                s = self._next @ rows[-1]
            path = np.array(rows) / self.gains[state] ** 2
            injections = path[:, : -len(s)]
            loudness = float(np.linalg.norm(path @ self._output.T, axis=1).max())
            self._courses[state] = Course(injections @ self._E.T, injections @ self._D.T, loudness)
        return self._courses[state]

    def _solve(self, model: Model, steps: int, effort: float) -> Array:
        """Dynamic programming on the cost to go, ‖R s‖² − 2 qᵀs. Gives the squared gains.

        It carries R by orthogonal factorisation, since a tiny `effort` would be lost in RᵀR.
        """
        n, k, A, BL, K = model.n, self._E.shape[1], model.A, model.B @ model.L, model.K
        error = np.hstack([-K @ self._E, np.eye(n) - K @ model.C])  # Δ(x − x̂), on (a, s)
        # A compensator's state follows Δx, and it is the first to meet a forged measurement.
        own = compensator_of(model)
        pushed = np.vstack([model.B @ (self._D - own.D @ self._E), -own.G @ self._E])
        onto_state = np.pad(pushed, [(0, 0), (0, n)])
        onto_state[:n] -= BL @ error
        closed = state_feedback_loop(A, model.B, model.C, model.L, own)
        stage = np.vstack([self._output, np.sqrt(effort) * np.eye(k, k + n)])
        # The target's slopes on (a, s) and on Δx, with a column a state.
        slopes, on_state = (
            (np.zeros((k + n, n)), np.eye(len(closed), n)) if model.m else (error.T, 0 * A)
        )
        factor, settled, squares = np.zeros((0, k + n)), False, np.zeros(n)
        for _ in range(steps):
            if not settled:
                last = factor
                factor = np.asarray(
                    np.linalg.qr(np.vstack([stage, last[k:, k:] @ self._next]), "r")
                )
                settled = _alike(factor, last)
                inverse, coupling = np.linalg.inv(factor[:k, :k]), factor[:k, k:]
                feedback = inverse @ coupling
            pull = inverse.T @ slopes[:k]
            squares += np.square(pull).sum(axis=0)
            self._pushes.append(inverse @ pull)
            self._feedbacks.append(feedback)
            slopes = self._next.T @ (slopes[k:] - coupling.T @ pull) + onto_state.T @ on_state
            on_state = closed.T @ on_state
        return squares


# Attacks that differ only in their distance or their state share one solution.
steering = lru_cache(maxsize=4)(Steering)


def _directions(model: Model, access: Access) -> tuple[Array, Array]:
    """E and D. Each entry of a is in deviations of the noise, so that units do not matter."""
    noise = link_noise(model, "sensor")
    E = np.diag(noise)[:, list(access.sensors)]
    if access.along_setpoint:
        setpoint = model.y_target * E.any(axis=1)
        E = (setpoint / np.linalg.norm(setpoint / noise))[:, None]
    D = np.diag(link_noise(model, "actuator"))[:, list(access.commands)]
    return np.pad(E, [(0, 0), (0, D.shape[1])]), np.pad(D, [(0, 0), (E.shape[1], 0)])


def _alike(factor: Array, last: Array) -> bool:
    """Whether two triangular factors agree, but for the signs of their rows."""
    if factor.shape != last.shape:
        return False
    sizes = np.abs(factor)
    return bool((np.abs(sizes - np.abs(last)) <= _SETTLED * sizes).all())
