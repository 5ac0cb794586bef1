"""Several devices' codes, seen as one block Σ."""

import math
from collections.abc import Sequence

import numpy as np

from sigmaloop.base.arrays import Array
from sigmaloop.link.codes.base import Code

Block = tuple[Sequence[int], Array]  # some outputs, and a matrix on them for each trial


class JointCode(Code):
    """It is for comparing with an estimate, and codes nothing. Outputs with no code have Σ = I."""

    def __init__(self, width: int, blocks: Sequence[tuple[Sequence[int], Code]]) -> None:
        super().__init__(period=math.gcd(*(code.period or 0 for _, code in blocks)) or None)
        self.width, self._blocks = width, blocks

    def epoch(self, step: int) -> int:
        """It changes when any block does. With unequal periods, some numbers are skipped."""
        changes = (step - step % code.period for _, code in self._blocks if code.period)
        return super().epoch(max(changes, default=0))

    def sigma(self, epoch: int) -> Array:
        step = epoch * (self.period or 0)
        blocks = [(outputs, code.sigma(code.epoch(step))) for outputs, code in self._blocks]
        return block_matrix(self.width, blocks)

    def inverse(self, epoch: int) -> Array:
        return np.asarray(np.linalg.inv(self.sigma(epoch)), np.float64)


def block_matrix(width: int, blocks: Sequence[Block]) -> Array:
    """(trials, width, width), with ones on the rest of the diagonal."""
    whole = np.tile(np.eye(width), (max((len(each) for _, each in blocks), default=1), 1, 1))
    for outputs, matrices in blocks:
        rows, columns = np.ix_(outputs, outputs)
        whole[:, rows, columns] = matrices
    return whole
