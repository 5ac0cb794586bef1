"""What an eavesdropper knows of a filter's state, and how that filter depends on the unknowns.

The unknowns of an epoch are θ = (δ, W), where W = Σ⁻¹ is read row by row and the epoch began at
x⁻ = mean + root·δ. A filter is linear in both, so each of its signals is a matrix times (θ, 1).
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from sigmaloop.base import stacks
from sigmaloop.base.arrays import Array, Mask
from sigmaloop.base.stacks import is_finite
from sigmaloop.spec.model import Model


@dataclass(frozen=True)
class StatePrior:
    """x⁻ = mean + root·δ with δ ~ N(0, I). Where not `informed` it is only a wide prior."""

    mean: Array
    root: Array
    informed: Mask

    @classmethod
    def wide(cls, model: Model, trials: int, width: float) -> Self:
        """Ignorance: the set-point, give or take `width` times the state's usual size."""
        return cls(
            np.broadcast_to(model.x_target, (trials, model.n)),
            np.broadcast_to(width * np.diag(usual_state(model)), (trials, model.n, model.n)),
            np.zeros(trials, np.bool_),
        )

    def replaced(self, where: Mask, mean: Array, root: Array) -> Self:
        """This belief, with a better one put in for some trials."""
        where = where & is_finite(root) & np.isfinite(mean).all(axis=1)
        return type(self)(
            np.where(where[:, None], mean, self.mean),
            np.where(where[:, None, None], root, self.root),
            where | self.informed,
        )

    def prediction(self, model: Model) -> Array:
        """x⁻ as a matrix on (θ, 1)."""
        prediction = stacks.zeros(len(self.mean), model.n, model.n + model.p**2 + 1)
        prediction[:, :, : model.n], prediction[:, :, -1] = self.root, self.mean
        return prediction


def decoded_residual(model: Model, prediction: Array, packet: Array) -> Array:
    """z = W Y − C x⁻ as a matrix on (θ, 1)."""
    residual = stacks.product(-model.C, prediction)
    residual[:, :, -1] -= model.output_offset
    for channel in range(model.p):
        first = model.n + channel * model.p
        residual[:, channel, first : first + model.p] += packet
    return residual


def usual_size(deviation: Array, peak: Array) -> Array:
    """A positive scale for each channel of a signal."""
    size = deviation + peak
    return np.where(size > 0, size, size.max(initial=0) or 1)


def usual_state(model: Model) -> Array:
    return usual_size(model.spread.state, model.spread.state_peak + np.abs(model.first_estimate))
