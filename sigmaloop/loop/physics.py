"""The plant and its noise."""

from collections.abc import Sequence

import numpy as np

from sigmaloop.arrays import Array, apply, for_trials, square_root
from sigmaloop.keystream import derive, gaussian
from sigmaloop.model import Model

_DIVERGENCE = 1e9


def divergence_limit(model: Model) -> float:
    """The ‖x‖ or ‖x̂‖ at which a run ends as diverged, while rounding is still far below noise."""
    spread = model.spread
    usual = (
        spread.state + spread.state_peak if model.m else spread.error + abs(model.first_estimate)
    )
    return _DIVERGENCE * max(1.0, float(np.linalg.norm(usual)))


class Noise:
    """The disturbances of each trial, which its attack-free twin shares."""

    def __init__(self, model: Model, keys: Sequence[bytes]) -> None:
        self._model, self._keys = model, keys
        n, p = model.n, model.p
        root = np.zeros((n + p, n + p))
        root[:n, :n], root[n:, n:] = square_root(model.Q), square_root(model.R)
        self._joint = gaussian(keys, root)

    def at(self, step: int) -> tuple[Array, Array]:
        """w and v."""
        joint = self._joint(step)
        return joint[:, : self._model.n], joint[:, self._model.n :]

    def first_state(self, x0: Array | None) -> Array:
        if x0 is not None:
            return for_trials(x0, len(self._keys))
        keys = [derive(key, "first state") for key in self._keys]
        return gaussian(keys, square_root(self._model.P))(0) + self._model.first_estimate


class Physics:
    """x⁺ = A x + B u + w and y = C x + v."""

    def __init__(self, model: Model, x: Array) -> None:
        self._model = model
        self.x = x

    def measure(self, v: Array) -> Array:
        return apply(self._model.C, self.x) + v

    def advance(self, applied: Array, w: Array) -> None:
        x = apply(self._model.A, self.x)
        x += apply(self._model.B, applied)
        x += w
        self.x = x
