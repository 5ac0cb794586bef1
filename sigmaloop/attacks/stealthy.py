"""The attack of Proposition 1: the error grows without limit while the residual barely moves."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sigmaloop.arrays import Array, apply
from sigmaloop.attacks.base import Attack, Tap
from sigmaloop.component import parameter
from sigmaloop.errors import InputError
from sigmaloop.model import Model


@dataclass(kw_only=True)
class Stealthy(Attack):
    """Drives the error along the fastest unstable mode, with ‖Δz‖ held at `bound`.

    The attacker follows the error Δe that it has caused, picks the residual change Δz, and injects

        yᵃ = Δz − C A Δe,    whereupon    Δe ← A Δe − K Δz.

    With wᴴA = λwᴴ, the mode wᴴΔe is multiplied by λ and moved by −wᴴK Δz. So Δz is aimed along
    −Kᵀw, turned to the mode's present phase.
    """

    kind = "stealthy"
    targets = ("sensor",)
    bound: float = parameter(0.5, doc="the ‖Δz‖ that the attacker allows itself", gt=0)

    def settle(self, model: Model) -> None:
        from sigmaloop.theory.modes import fastest_mode, unstable_modes  # SciPy

        if self.channels is not None:
            raise InputError("channels", "the stealthy attack needs every sensor; omit this key.")
        _, self.left = fastest_mode(model.A)
        if not unstable_modes(model.A, model.C):
            self.warn("the plant has no unstable mode, so this attack's damage stays bounded.")

    def prepare(self, model: Model, keys: Sequence[bytes]) -> None:
        super().prepare(model, keys)
        self.aim = model.K.T @ self.left
        # A filter that ignores the mode cannot be steered into it, and any direction will do.
        self.aim = self.aim if self.aim.any() else np.ones(model.p, complex)
        self.first_phase = np.conj(_phase(self.aim[[np.abs(self.aim).argmax()]]))
        self.error = np.zeros((1, model.n))

    def tamper(self, tap: Tap) -> Array:
        model = self.model
        drift = apply(model.A, self.error)
        mode = drift @ self.left.conj()
        phase = np.where(mode == 0, self.first_phase, _phase(mode))
        direction = (phase[:, None] * self.aim).real
        length = np.maximum(np.linalg.norm(direction, axis=1), np.finfo(float).tiny)
        change = direction / length[:, None] * (-self.bound * tap.active[:, None])
        self.error = drift - apply(model.K, change)
        return self.inject(tap, change - apply(model.C, drift))


def _phase(numbers: np.ndarray) -> np.ndarray:
    phase: np.ndarray = np.exp(1j * np.angle(numbers))
    return phase
