"""From a controller's command to the one that is sent: u = clip(command + watermark)."""

from collections.abc import Callable

from sigmaloop.base.arrays import Array, saturation, square_root
from sigmaloop.base.keystream import Keys, gaussian
from sigmaloop.defender.controllers.base import Controller, Linear
from sigmaloop.spec.model import Model

# It is a function because working it out takes time, and the usual controller does not want it.
Output = Callable[[], Array]


class ControlLaw:
    """For a gain on x̂ alone."""

    def __init__(self, controller: Controller, model: Model, keys: Keys) -> None:
        self._controller, self._saturate = controller, saturation(model.u_min, model.u_max)
        self._watermark = None
        if model.watermark.any():
            self._watermark = gaussian(keys("watermark"), square_root(model.watermark))

    def command(self, step: int, xhat: Array, output: Output) -> Array:
        return self._saturate(self._wanted(step, xhat, xhat))

    def _wanted(self, step: int, xhat: Array, y: Array) -> Array:
        u = self._controller.command(step, xhat, y)
        return u + self._watermark(step) if self._watermark else u


class _OnOutputs(ControlLaw):
    """For a controller that may read y, and may have a state."""

    def command(self, step: int, xhat: Array, output: Output) -> Array:
        u = self._saturate(wanted := self._wanted(step, xhat, output()))
        self._controller.clipped(u - wanted)
        return u


def control_law(controller: Controller, model: Model, keys: Keys) -> ControlLaw:
    is_a_gain = type(controller) is Linear and not model.compensator
    return (ControlLaw if is_a_gain else _OnOutputs)(controller, model, keys)
