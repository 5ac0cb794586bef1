"""The attack of Proposition 1: the error grows without limit while the residual barely moves."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sigmaloop.attacker.attacks.base import Attack, Tap
from sigmaloop.attacker.attacks.stealthy import pulses, steering
from sigmaloop.base.arrays import Array, ComplexArray, Counts
from sigmaloop.spec.component import parameter, settled
from sigmaloop.spec.model import Model


@dataclass(kw_only=True)
class Stealthy(Attack):
    """Drives the error along the fastest unstable mode, with ‖Δz‖ held at `bound`.

    The attacker follows the error Δe that it has caused, picks the residual change Δz, and injects

        yᵃ = Δz − C A Δe,    whereupon    Δe ← A Δe − K Δz.

    With wᴴA = λwᴴ, the mode wᴴΔe is multiplied by λ and moved by −wᴴK Δz. So Δz is aimed along
    −Kᵀw, turned to the mode's present phase. With only some sensors Δz is not free: see `pulses`.
    """

    kind = "stealthy"
    targets = ("sensor",)
    bound: float = parameter(0.5, doc="the ‖Δz‖ that the attacker allows itself", gt=0)
    eigenvalue: complex = settled()
    left: ComplexArray = settled()  # with every sensor
    sums: ComplexArray = settled()  # with only some, this and the next
    reading: ComplexArray = settled()

    def settle(self, model: Model) -> None:
        from sigmaloop.theory.modes import fastest_mode, unstable_modes  # SciPy

        if self.channels and not self.touches_every_channel(model):
            self.eigenvalue, self.sums, self.reading = pulses.design(model, self.channels)
            return
        self.eigenvalue, self.left = fastest_mode(model.A)
        if not unstable_modes(model.A, model.C):
            self.warn("the plant has no unstable mode, so this attack's damage stays bounded.")

    def prepare(self, model: Model, keys: Sequence[bytes]) -> None:
        super().prepare(model, keys)
        eigenvalue, bound = complex(self.eigenvalue), self.bound
        if self.touches_every_channel(model):
            self._blocks = steering.injections(model, eigenvalue, self.left, bound)
        else:
            self._blocks = pulses.injections(eigenvalue, bound * self.sums, bound * self.reading)
        self._rows = np.empty((0, model.p))
        self._first = 0  # the elapsed steps at the first of the rows

    def tamper(self, tap: Tap) -> Array:
        if len(tap.elapsed) > 1:
            return tap.values + tap.disguise(self._each(tap.elapsed))
        while (row := tap.elapsed.item() - self._first) >= len(self._rows):
            self._first += len(self._rows)
            self._rows = self._next_block()
        return tap.values + tap.disguise(self._rows[row : row + 1])

    def _each(self, elapsed: Counts) -> Array:
        """Trials begin at different steps, so every row is kept."""
        while elapsed.max() >= len(self._rows):
            doubling = range(len(self._rows) // steering.BLOCK or 1)
            self._rows = np.vstack([self._rows, *(self._next_block() for _ in doubling)])
        return self._rows[elapsed]

    def _next_block(self) -> Array:
        with np.errstate(all="ignore"):  # a block may reach far past the step that ends the run
            return next(self._blocks)
