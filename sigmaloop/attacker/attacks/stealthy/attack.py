"""The attack of Proposition 1: the error grows without limit while the residual barely moves."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Literal

import numpy as np

from sigmaloop.attacker.attacks.base import Tap
from sigmaloop.attacker.attacks.briefing import BriefedAttack
from sigmaloop.attacker.attacks.stealthy import pulses, steering
from sigmaloop.base.arrays import Array, ComplexArray, Counts
from sigmaloop.base.errors import InputError
from sigmaloop.spec.component import extension, parameter, settled
from sigmaloop.spec.model import Model
from sigmaloop.spec.units import in_units, link_noise


@dataclass(kw_only=True)
class Stealthy(BriefedAttack):
    """Drives the error along a mode, by default the fastest, with ‖Δz‖ held at `bound`.

    The attacker follows the error Δe that it has caused, picks the residual change Δz, and injects

        yᵃ = Δz − C A Δe,    whereupon    Δe ← A Δe − K Δz.

    With wᴴA = λwᴴ, the mode wᴴΔe is multiplied by λ and moved by −wᴴK Δz. So Δz is aimed along
    −Kᵀw, turned to the mode's present phase. With only some sensors Δz is not free: see `pulses`.
    """

    kind = "stealthy"
    targets = ("sensor",)
    bound: float = parameter(0.5, doc="the ‖Δz‖ that the attacker allows itself", gt=0)
    units: Literal["signal", "noise"] | None = extension(
        parameter(None, doc='"noise" takes ‖Δz‖ in deviations of each channel\'s noise')
    )
    mode: int | None = extension(
        parameter(None, doc="the mode to drive, from 0 in falling order of |λ|", ge=0)
    )
    through_code: bool | None = extension(
        parameter(
            None, doc="plan `channels` for what Σ puts in them; omitted: if nothing else works"
        )
    )
    eigenvalue: complex = settled()
    left: ComplexArray = settled()  # with every sensor
    sums: ComplexArray = settled()  # with only some, this and the next
    reading: ComplexArray = settled()

    def settle(self, model: Model) -> None:
        from sigmaloop.theory.modes import every_mode, unstable_modes  # SciPy

        if self.channels and not self.touches_every_channel(model):
            if self.mode is not None:
                raise InputError("mode", "with `channels`, the mode is the fastest that they open.")
            self.eigenvalue, self.sums, self.reading = self._pulse(model, self.channels)
            return
        modes = every_mode(model.A)
        if not (mode := next(islice(modes, self.mode or 0, None), None)):
            raise InputError("mode", "the plant has fewer; a complex or repeated one counts once.")
        self.eigenvalue, self.left = mode.eigenvalue, mode.left[:, 0]
        if not unstable_modes(model.A, model.C):
            self.warn("the plant has no unstable mode, so this attack's damage stays bounded.")

    def prepare(self, model: Model, keys: Sequence[bytes]) -> None:
        super().prepare(model, keys)
        eigenvalue, bound, self._unit = complex(self.eigenvalue), self.bound, self._units(model)
        if self.touches_every_channel(model):
            scaled = in_units(model, "sensor", self._unit) if self.units == "noise" else model
            self._blocks = steering.injections(scaled, eigenvalue, self.left, bound)
        else:
            self._blocks = pulses.injections(eigenvalue, bound * self.sums, bound * self.reading)
        self._rows = np.empty((0, model.p))
        self._first = 0  # the elapsed steps at the first of the rows

    def tamper(self, tap: Tap) -> Array:
        rows = self._each(tap.elapsed) if len(tap.elapsed) > 1 else self._one(tap.elapsed.item())
        return tap.values + (rows if self.through_code else tap.disguise(rows))

    def _units(self, model: Model) -> Array:
        return link_noise(model, "sensor") if self.units == "noise" else np.ones(model.p)

    def _pulse(self, model: Model, channels: list[int]) -> pulses.Pulse:
        """A packet's channels are the sensors themselves only on a link with no code."""
        scheme, units = self.briefing.sensor_scheme, self._units(model)
        scaled = in_units(model, "sensor", units)
        if scheme.devices:  # no device's code mixes its outputs with another's
            try:
                return pulses.design(scaled, channels)
            except InputError:
                self.warn(
                    "the other devices show every unstable mode, so this attack's damage stays "
                    "bounded."
                )
                return pulses.steady(scaled, channels)
        if scheme.kind == "none":
            return pulses.design(scaled, channels)
        if not self.through_code:
            try:
                pulse = pulses.design(scaled, channels)
            except InputError:
                if self.through_code is not None:
                    raise
            else:
                if self.through_code is None and self.learner != "none":
                    self.warn(
                        "it is planned for these sensors, but Σ̂ moves it to other channels, where "
                        "it is cut, perhaps to nothing; set through_code = true."
                    )
                return pulse
        self.through_code = True
        return pulses.design(scaled, channels, self._sigma(model) * units / units[:, None])

    def _sigma(self, model: Model) -> Array:
        """The code, as far as it is known before the run."""
        from sigmaloop.link.codes.designed import Designed

        scheme, leaked = self.briefing.sensor_scheme, self.briefing.leaked_sigma
        if leaked is not None:
            return leaked
        if scheme.kind != "designed":
            raise InputError(
                "channels",
                "what these channels carry depends on Σ, so this attack cannot be planned, though "
                'others may work; use kind = "steer" or "ramp", or tell it a fixed Σ by "oracle".',
            )
        # Anyone who has the model can run the designer.
        guess, units = Designed(), np.array(scheme.units or np.ones(model.p))
        guess.settle(in_units(model, "sensor", units), "sensor")
        sigma: Array = guess.chosen * units[:, None] / units
        return sigma

    def _one(self, elapsed: int) -> Array:
        while (row := elapsed - self._first) >= len(self._rows):
            self._first += len(self._rows)
            self._rows = self._next_block()
        return self._rows[row : row + 1]

    def _each(self, elapsed: Counts) -> Array:
        """Trials begin at different steps, so every row is kept."""
        while elapsed.max() >= len(self._rows):
            doubling = range(len(self._rows) // steering.BLOCK or 1)
            self._rows = np.vstack([self._rows, *(self._next_block() for _ in doubling)])
        return self._rows[elapsed]

    def _next_block(self) -> Array:
        with np.errstate(all="ignore"):  # a block may reach far past the step that ends the run
            return next(self._blocks) * self._unit
