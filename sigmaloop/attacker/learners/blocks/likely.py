"""The most likely blocks: minimise ½‖L⁻¹(w − mean)‖² − Σⱼ Nⱼ log|det Wⱼ|, for Nⱼ packets each."""

from collections.abc import Iterator, Sequence

import numpy as np

from sigmaloop.attacker.learners.blocks.unknowns import Block
from sigmaloop.attacker.learners.newton import minimise
from sigmaloop.base.arrays import Array, Counts, Mask, apply_each
from sigmaloop.base.stacks import inverse, inverse_triangle, or_identity, triangle

_ROUNDS = 3  # of changing signs, which Newton's method cannot do: det W = 0 is in the way


def most_likely(blocks: Sequence[Block], belief: Array, counts: Array) -> tuple[Array, Mask]:
    """w, and whether it is an isolated maximum. `counts` is (blocks, trials)."""
    objective, mean = _Objective(blocks, belief, counts), belief[..., -1]
    identity, scaled = np.zeros((2, *mean.shape))
    for block in blocks:
        identity[:, block.weights] = np.einsum("aii->a", block.basis) > 0
        volume = abs(np.linalg.det(block.decoder(mean))) ** (1 / len(block.outputs))
        scaled[:, block.weights] = mean[:, block.weights] / volume[:, None]
    starts, last = [identity, scaled, -identity], np.full(len(mean), np.inf)
    for _ in range(_ROUNDS):
        minima = minimise(objective, np.array([objective.variable(each) for each in starts]))
        points, isolated = minima.best()
        w, lowest = apply_each(objective.root, points), minima.costs.min(axis=0)
        if not (lowest < last - 1e-6).any():
            break
        starts, last = [w, *_with_other_signs(blocks, w)], lowest
    return w, isolated


def volume_slopes(block: Block, w: Array) -> Array:
    """The gradient of log|det W| in the block's weights."""
    return np.asarray(np.einsum("tij,aji->ta", inverse(block.decoder(w)), block.basis))


def _with_other_signs(blocks: Sequence[Block], w: Array) -> Iterator[Array]:
    """Each block negated, and each row of it."""
    for block in blocks:
        rows = block.basis.any(axis=2).T
        for negated in np.unique(np.vstack([rows, rows.any(axis=0)]), axis=0):
            other = w.copy()
            other[:, block.weights] *= np.where(negated, -1, 1)
            yield other


class _Objective:
    """The variable is v = L⁻¹w, in which the Hessian is of order one whatever the units."""

    def __init__(self, blocks: Sequence[Block], belief: Array, counts: Array) -> None:
        upper = triangle(belief[..., :-1].mT)
        self.root, self._whiten = upper.mT, inverse_triangle(upper).mT
        self._target, self._blocks, self._counts = self.variable(belief[..., -1]), blocks, counts

    def variable(self, w: Array) -> Array:
        return apply_each(self._whiten, w)

    def cost(self, points: Array, trials: Counts) -> Array:
        error = points - self._target[trials]
        cost: Array = np.vecdot(error, error) / 2
        for _, count, decoder in self._decoders(points, trials):
            cost -= count * np.linalg.slogdet(decoder).logabsdet
        return cost

    def derivatives(self, points: Array, trials: Counts) -> tuple[Array, Array]:
        """With G_a = W⁻¹ ∂W/∂v_a, log|det W| has gradient tr G_a and Hessian −tr(G_a G_b)."""
        gradient, size = points - self._target[trials], points.shape[1]
        hessian = np.tile(np.eye(size), (len(points), 1, 1))
        for block, count, decoder in self._decoders(points, trials):
            G = inverse(decoder)[:, None] @ block.decoder(self.root[trials].mT)
            gradient -= count[:, None] * np.einsum("taii->ta", G)
            traces = G.reshape(len(G), size, -1) @ G.mT.reshape(len(G), size, -1).mT
            hessian += count[:, None, None] * traces
        return gradient, hessian

    def _decoders(self, points: Array, trials: Counts) -> Iterator[tuple[Block, Array, Array]]:
        w = apply_each(self.root[trials], points)
        for block, count in zip(self._blocks, self._counts[:, trials], strict=True):
            yield block, count, or_identity(block.decoder(w), count > 0)
