"""The paper's code: a product of plane rotations, drawn anew each epoch."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sigmaloop.base.arrays import Array, ComplexArray
from sigmaloop.base.keystream import Keystream, by_row, derive
from sigmaloop.link.codes.for_modes import ModeCode
from sigmaloop.spec.component import Link, settled
from sigmaloop.spec.model import Model
from sigmaloop.theory.givens import givens_products, plan_givens
from sigmaloop.theory.margin import rotation_margins

_ATTEMPTS = 64


@dataclass(kw_only=True)
class Givens(ModeCode):
    """Algorithm 1: secret plane rotations, each draw certified to expose every unstable mode."""

    kind = "givens"
    declares = ("orthogonal",)
    subspaces: list[ComplexArray] = settled()
    support: list[int] = settled()
    sweeps: int = settled()
    draws: int = settled()
    min_margin: float = settled()
    fallback: Array = settled()

    def settle(self, model: Model, link: Link) -> None:
        self.subspaces = self.mode_outputs(model) if link == "sensor" else []
        plan = plan_givens(self.subspaces, model.p if link == "sensor" else model.m)
        self.support, self.sweeps, self.draws = plan.support, plan.sweeps, plan.draws
        self.min_margin, self.fallback = plan.min_margin, plan.fallback
        if plan.warning:
            self.warn(plan.warning)

    def prepare(self, width: int, keys: Sequence[bytes]) -> None:
        super().prepare(width, keys)
        self._attempts: dict[int, Keystream] = {}
        epochs_at_once = max(1, self._attempt(0).batch // width) if self.period else 1
        self._rotation = by_row(self._certified, epochs_at_once)

    def sigma(self, epoch: int) -> Array:
        return self._rotation(epoch)

    def inverse(self, epoch: int) -> Array:
        return self.sigma(epoch).transpose(0, 2, 1)

    def _attempt(self, number: int) -> Keystream:
        if number not in self._attempts:
            keys = [derive(key, f"givens {number}") for key in self.keys]
            self._attempts[number] = Keystream(keys, max(self.draws, 1))
        return self._attempts[number]

    def _certified(self, first: int, count: int) -> Array:
        """For each epoch and trial, the first attempt whose margin is good enough."""
        trials, p = len(self.keys), self.width
        chosen = np.empty((count * trials, p, p), order="F")
        wanted = np.arange(len(chosen))
        for number in range(_ATTEMPTS):
            uniforms = self._attempt(number).uniforms(first, count)
            rows = uniforms[wanted // trials, : self.draws, wanted % trials]
            chosen[wanted] = drawn = givens_products(rows, p, self.support, self.sweeps)
            if self.min_margin == 0 or not self.subspaces:
                break
            wanted = wanted[rotation_margins(drawn, self.subspaces) < self.min_margin]
            if not wanted.size:
                break
        else:
            chosen[wanted] = self.fallback
        return chosen.reshape(count, trials, p, p)
