"""From a model as it was given to x⁺ = A x + B u + w and y = C x + v, with independent noises."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from sigmaloop.base.arrays import Array
from sigmaloop.base.errors import InputError, suggest, under
from sigmaloop.base.matrices import as_vector
from sigmaloop.plant.delays import Delay, delayed
from sigmaloop.plant.files.keys import known_keys
from sigmaloop.plant.noise import Noise, with_noise_states
from sigmaloop.plant.remarks import Remarks
from sigmaloop.plant.statespace import Matrices, hold_input, zero_order_hold
from sigmaloop.spec.operating_point import OperatingPoint


@dataclass
class StandardForm:
    """Each step may append states, which start at 0 and, but for those of v, have no noise."""

    model: Matrices
    noise: Noise
    states: tuple[str, ...]
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    remarks: Remarks = field(default_factory=Remarks)
    has_added_states: bool = False

    def sample(self, inputs: Delay, outputs: Delay, dt: float | None) -> None:
        """`dt` is None for a model that is discrete already."""
        if labels := inputs.labels(self.inputs) + outputs.labels(self.outputs):
            self._grow(delayed(self.model, inputs, outputs, dt), labels, "the delays")
        elif dt is not None:
            A, B = zero_order_hold(self.model.A, self.model.B, dt)
            self.model = self.model._replace(A=A, B=B)

    def settle_feedthrough(self, feedthrough: object) -> None:
        D, choice = self.model.D, str(feedthrough).lower()
        if feedthrough is None and D.any():
            raise InputError(
                "D",
                'is not zero, and the loop measures before it acts; set feedthrough = "delay" to '
                'read the sensors just before the input changes, or feedthrough = "ignore" to '
                "drop D.",
            )
        if feedthrough is not None and choice not in ("delay", "ignore"):
            hint = suggest(choice, ("delay", "ignore"))
            raise InputError("feedthrough", f"{feedthrough!r} is unknown; {hint}")
        if choice == "delay" and D.any():
            labels = [f"previous {label}" for label in self.inputs]
            self._grow(Matrices(*hold_input(*self.model), 0 * D), labels, None)

    def separate_noises(self) -> None:
        if self.noise.N.any():
            model, noise = with_noise_states(self.model, self.noise)
            self._grow(model, [f"noise on {label}" for label in self.outputs], "N")
            self.noise = noise

    def padded(self, state: Array) -> Array:
        return np.pad(state, (0, len(self.states) - len(state)))

    def _grow(self, model: Matrices, labels: Sequence[str], cause: str | None) -> None:
        """States with no `cause` alone count as the plant's own, as in stored scenarios."""
        Q, R, N = self.noise
        self.model, self.states = model, (*self.states, *labels)
        self.noise = Noise(np.pad(Q, (0, len(labels))), R, np.pad(N, ((0, len(labels)), (0, 0))))
        if cause:
            self.has_added_states = True
            count = f"{len(labels)} more state{'s' * (len(labels) > 1)}"
            self.remarks.notes.append(f"plant: it has {count} for {cause}.")


def read_operating_point(given: object, model: Matrices) -> OperatingPoint | None:
    if given is None:
        return None
    with under("operating_point"):
        if isinstance(given, OperatingPoint):
            given = given._asdict()
        if not isinstance(given, Mapping):
            raise InputError("", "must be a table, such as { x = [12, 13], u = 3, y = [6, 6.5] }.")
        keys, (n, m) = known_keys(given, OperatingPoint._fields), model.B.shape
        x, u = as_vector(keys.get("x", 0), "x", n), as_vector(keys.get("u", 0), "u", m)
        y = keys.get("y", model.C @ x + model.D @ u)
        return OperatingPoint(x, u, as_vector(y, "y", len(model.C)))
