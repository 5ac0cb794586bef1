"""The zero-dynamics attack, which touches only the actuator link."""

from dataclasses import dataclass

import numpy as np

from sigmaloop.attacker.attacks.base import Attack, Tap, Target
from sigmaloop.base.arrays import Array, ComplexArray
from sigmaloop.base.errors import InputError
from sigmaloop.spec.component import parameter, settled
from sigmaloop.spec.model import Model

_USUAL_DEVIATIONS = 0.2
_TRANSIENT_STEPS = 2000
_LARGEST_GROWTH = 1e100  # an attack whose packets are rejected can outlast any float


@dataclass(kw_only=True)
class ZeroDynamics(Attack):
    """Drives the state along the plant's fastest zero, which no sensor shows.

    With (λI − A) x = B u and C x = 0, the injection Re(u λᵏ) moves the state by Re(x λᵏ). The plant
    does not start at x, so the residual shows one transient, Δz = −C (A − AKC)ᵏ Re x, which dies
    out. `bound` is its peak.
    """

    kind = "zero-dynamics"
    targets = ("actuator",)
    link: Target = parameter("actuator", doc="the link attacked: only actuator")
    bound: float | None = parameter(
        None, doc="the peak ‖Δz‖ of its onset; omitted: 0.2 deviations of the residual", gt=0
    )
    growth: float = parameter(
        1.02, doc="the factor a step, where spare inputs let the attacker choose", gt=1, le=10
    )
    direction: ComplexArray = settled()
    modulus: float = settled()
    angle: float = settled()

    def settle(self, model: Model) -> None:
        from sigmaloop.theory.modes import describe  # SciPy stays out of the nodes
        from sigmaloop.theory.zeros import fastest_zero

        B = model.B[:, self.channels or slice(None)]
        zero = fastest_zero(model.A, B, model.C, self.growth)
        if zero is None:
            if self.channels and fastest_zero(model.A, model.B, model.C, self.growth):
                raise InputError("channels", "these inputs alone have no zero; omit this key.")
            raise self._refusal(model)
        if abs(zero.value) <= 1 + 1e-8:
            self.warn(
                f"the largest zero, {describe(zero.value)}, is not outside the unit circle, "
                "so this attack does not grow."
            )
        # An eigenvector's phase is arbitrary; fixing it makes the attack the same everywhere.
        largest = zero.input[np.argmax(abs(zero.input) >= (1 - 1e-6) * abs(zero.input).max())]
        zero = zero._replace(state=zero.state / largest, input=zero.input / largest)
        self.direction = zero.input * self._amplitude(model, zero.state)
        self.modulus, self.angle = abs(zero.value), float(np.angle(zero.value))

    def tamper(self, tap: Tap) -> Array:
        size = np.minimum(self.modulus**tap.elapsed, _LARGEST_GROWTH)
        power = size * np.exp(1j * self.angle * tap.elapsed)
        return self.inject(tap, (power[:, None] * self.direction).real)

    def _amplitude(self, model: Model, state: ComplexArray) -> float:
        seen = model.C
        if self.bound is None:
            seen = np.linalg.solve(np.linalg.cholesky(model.S), seen)
        forgetting = model.A - model.A @ model.K @ model.C
        miss, peak = state.real, 0.0
        for _ in range(_TRANSIENT_STEPS):
            miss = forgetting @ miss
            peak = max(peak, float(np.linalg.norm(seen @ miss)))
        if peak <= 1e-12 * np.linalg.norm(seen) * np.linalg.norm(state):
            return 1.0  # the input moves only what no sensor sees, so any size is as quiet
        return (self.bound or _USUAL_DEVIATIONS) / peak

    def _refusal(self, model: Model) -> InputError:
        reason = "every motion that its inputs cause shows in the outputs"
        if np.linalg.matrix_rank(model.C) == model.n:
            reason = "its sensors read the whole state"
        return InputError(
            "kind",
            f"the plant has no zero, as {reason}; "
            'use another attack, or a plant such as "quadruple-tank-nmp".',
        )
