"""The true plant in motion, and its noise."""

from collections.abc import Iterator, Sequence
from itertools import chain

import numpy as np

from sigmaloop.base.arrays import Array, affine_map, for_trials, linear_map, square_root
from sigmaloop.base.keystream import derive, gaussian, gaussian_batches
from sigmaloop.spec.truth import Dynamics, PlantPlan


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


class TruePlant:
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
