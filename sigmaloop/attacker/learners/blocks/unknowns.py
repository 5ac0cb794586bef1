"""The unknowns of a block Σ. Each block's inverse is W = Σₐ wₐ Eₐ, so y = W Y is linear in w."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sigmaloop.base.arrays import Array, Mask
from sigmaloop.spec.experiment import SensorScheme

_PLANE_ROTATION = np.array([[[1.0, 0], [0, 1]], [[0, -1], [1, 0]]])  # by its cosine and its sine


class Block(NamedTuple):
    outputs: list[int]
    weights: slice  # its place in w
    basis: Array  # the Eₐ
    period: int | None
    units: Array  # in which the code mixes
    is_rotation: bool

    def decoder(self, w: Array) -> Array:
        """W, from all the weights. Those are along the last axis."""
        return np.tensordot(w[..., self.weights], self.basis, 1)


class Unknowns:
    def __init__(self, devices: Sequence[SensorScheme]) -> None:
        self.blocks: dict[str, Block] = {}
        self.count, width = 0, sum(len(each.outputs) for each in devices)
        self.plain: Mask = np.zeros(width, bool)  # the outputs that are sent as they are
        self.readable: Mask = np.zeros(width, bool)  # now, or once Σ is learnt
        for device in devices:
            outputs, scheme = list(device.outputs), device.scheme
            is_rotation = scheme.kind == "givens"
            if device.in_clear or (is_rotation and len(outputs) == 1):
                self.plain[outputs] = self.readable[outputs] = True
            elif not device.sealed and scheme.period != 1:
                self.readable[outputs] = True
                units = np.array(scheme.units or np.ones(len(outputs)))
                basis = _basis(len(outputs), is_rotation) * (units[:, None] / units)
                weights = slice(self.count, self.count + len(basis))
                self.blocks[device.name] = Block(
                    outputs, weights, basis, scheme.period, units, is_rotation
                )
                self.count += len(basis)

    def decoded(self, packet: Array, w: Array) -> Array:
        """y as a signal, from w as one. An output that cannot be read is 0."""
        y = np.zeros((len(w), packet.shape[1], w.shape[2]))
        y[:, self.plain, -1] = packet[:, self.plain]
        for block in self.blocks.values():
            slopes = np.einsum("aij,tj->tia", block.basis, packet[:, block.outputs])
            y[:, block.outputs] = slopes @ w[:, block.weights]
        return y


def _basis(width: int, is_rotation: bool) -> Array:
    if is_rotation and width == 2:
        return _PLANE_ROTATION
    return np.eye(width * width).reshape(-1, width, width)
