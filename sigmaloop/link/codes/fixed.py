"""Codes that never change."""

from dataclasses import dataclass

import numpy as np

from sigmaloop.base.arrays import Array
from sigmaloop.base.errors import InputError
from sigmaloop.base.matrices import as_matrix
from sigmaloop.link.codes.base import Code
from sigmaloop.spec.component import Link, Matrix, parameter, settled
from sigmaloop.spec.model import Model

# Decoding loses as many digits as the condition number has; past this, under four are left.
_WORST_CONDITION = 1e12


@dataclass(kw_only=True)
class Uncoded(Code):
    """The signal is sent as it is."""

    kind = "none"
    declares = ("keyless", "lossless")

    def settle(self, model: Model, link: Link) -> None:
        self._impose_period(None, "there is no code to change")

    def sigma(self, epoch: int) -> Array:
        return np.eye(self.width)[None]

    def encode(self, step: int, signal: Array) -> Array:
        return signal

    def decode(self, step: int, payload: Array) -> Array:
        return payload


@dataclass(kw_only=True)
class Fixed(Code):
    """One matrix of your choosing, for the whole run."""

    kind = "fixed"
    declares = ("keyless",)
    matrix: Matrix = parameter(doc="Σ: square and invertible")
    chosen: Array = settled()

    def settle(self, model: Model, link: Link) -> None:
        self._impose_period(None, 'a fixed code never changes (kind = "givens" does)')
        width = model.p if link == "sensor" else model.m
        self.chosen = as_matrix(self.matrix, "matrix", (width, width))
        singular_values = np.linalg.svd(self.chosen, compute_uv=False)
        if singular_values[-1] * _WORST_CONDITION <= singular_values[0]:
            raise InputError(
                "matrix",
                "Σ is singular, so the receiver could not decode; give an invertible matrix.",
            )

    def sigma(self, epoch: int) -> Array:
        return self.chosen[None]
