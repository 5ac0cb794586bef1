"""The true plant in motion, and its noise."""

from collections.abc import Iterator, Sequence
from itertools import chain
from typing import Protocol

import numpy as np

from sigmaloop.base.arrays import Array, affine_map, apply_each, for_trials, linear_map, square_root
from sigmaloop.base.keystream import derive, gaussian, gaussian_batches
from sigmaloop.plant.nonlinear.motion import Motion
from sigmaloop.spec.truth import Disturbance, Dynamics, Mismatch, PlantPlan
from sigmaloop.theory.model_error import drawn_errors


def noise(dynamics: Dynamics, keys: Sequence[bytes]) -> Iterator[tuple[Array, Array]]:
    """w and v of each step in turn, with a key a trial. A trial's attack-free twin shares them."""
    n, p = len(dynamics.Q), len(dynamics.R)
    root = np.zeros((n + p, n + p))
    root[:n, :n], root[n:, n:] = square_root(dynamics.Q), square_root(dynamics.R)
    batches = gaussian_batches(keys, root)
    return chain.from_iterable(zip(b[..., :n], b[..., n:], strict=True) for b in batches)


def first_state(plan: PlantPlan, keys: Sequence[bytes]) -> Array:
    """`keys` are those of `noise`."""
    if plan.start_covariance is None:
        return for_trials(plan.start, len(keys))
    keys = [derive(key, "first state") for key in keys]
    return gaussian(keys, square_root(plan.start_covariance))(0) + plan.start


class TruePlant(Protocol):
    @property
    def x(self) -> Array: ...

    def measure(self, v: Array) -> Array: ...

    def advance(self, applied: Array, w: Array) -> None: ...


class LinearPlant:
    """x⁺ = A x + B u + w and y = C x + v."""

    def __init__(self, dynamics: Dynamics, x: Array) -> None:
        self.x = x
        self._A = affine_map(dynamics.A, dynamics.drift, len(x))
        self._B = linear_map(dynamics.B, len(x))
        self._C = affine_map(dynamics.C, dynamics.output_offset, len(x))

    def measure(self, v: Array) -> Array:
        return self._C(self.x) + v

    def advance(self, applied: Array, w: Array) -> None:
        x = self._A(self.x)
        x += self._B(applied)
        x += w
        self.x = x


class MovingPlant:
    """x⁺ = f(x, u) + w, within the state's bounds, and y = h(x) + v."""

    def __init__(self, motion: Motion, x: Array) -> None:
        self._motion, self.x = motion, motion.constrained(x)

    def measure(self, v: Array) -> Array:
        return self._motion.measure(self.x) + v

    def advance(self, applied: Array, w: Array) -> None:
        x = self._motion.constrained(self._motion.step(self.x, applied) + w)
        if np.isnan(x.sum()):  # NaN would pass no limit, and the trial would look safe
            x = np.where(np.isnan(x), np.inf, x)
        self.x = x


class MismatchedPlant:
    """Another plant, whose slopes are off in each trial's own way. `keys` are those of `noise`."""

    def __init__(self, plant: TruePlant, mismatch: Mismatch, keys: Sequence[bytes]) -> None:
        self._plant, self._mismatch = plant, mismatch
        keys = [derive(key, "model error") for key in keys]
        self._A, self._B, self._C = drawn_errors((mismatch.A, mismatch.B, mismatch.C), keys)

    @property
    def x(self) -> Array:
        return self._plant.x

    def measure(self, v: Array) -> Array:
        return self._plant.measure(v + apply_each(self._C, self.x - self._mismatch.x))

    def advance(self, applied: Array, w: Array) -> None:
        w = w + apply_each(self._A, self.x - self._mismatch.x)
        self._plant.advance(applied, w + apply_each(self._B, applied - self._mismatch.u))


class DisturbedPlant:
    """Another plant, under loads that the defender is not told of."""

    def __init__(self, plant: TruePlant, disturbances: Sequence[Disturbance]) -> None:
        self._plant, self._disturbances, self._step = plant, disturbances, 0

    @property
    def x(self) -> Array:
        return self._plant.x

    def measure(self, v: Array) -> Array:
        return self._plant.measure(v)

    def advance(self, applied: Array, w: Array) -> None:
        for each in self._disturbances:
            if each.start <= self._step < each.stop:
                applied, w = applied + each.input, w + each.state
        self._plant.advance(applied, w)
        self._step += 1
