"""The control law."""

from collections.abc import Callable

import numpy as np

from sigmaloop.base.arrays import Array, apply, linear_map, saturation, square_root
from sigmaloop.base.keystream import Keys, gaussian
from sigmaloop.spec.model import Model, target_at

# It is a function because working it out takes time, and most controllers do not want it.
Output = Callable[[], Array]


class Controller:
    """u = clip(L x̂ + feedforward + watermark)."""

    def __init__(self, model: Model, keys: Keys, trials: int) -> None:
        self._gain = linear_map(model.L, trials)
        self._saturate = saturation(model.u_min, model.u_max)
        self._offsets: list[Callable[[int], Array]] = []  # each gives a step's term
        if len(model.targets) > 1:
            self._offsets.append(lambda step: target_at(model, step).feedforward)
        elif (feedforward := model.feedforward).any():
            self._offsets.append(lambda step: feedforward)
        if model.watermark.any():
            self._offsets.append(gaussian(keys("watermark"), square_root(model.watermark)))

    def command(self, step: int, xhat: Array, output: Output) -> Array:
        u = self._gain(xhat)
        for offset in self._offsets:
            u += offset(step)
        return self._saturate(u)


class _CompensatedController(Controller):
    """Adds the command of a `Compensator`."""

    def __init__(self, model: Model, keys: Keys, trials: int) -> None:
        super().__init__(model, keys, trials)
        assert model.compensator
        self._model, self._own = model, model.compensator
        self._state = np.zeros((trials, len(self._own.F)), order="F")

    def command(self, step: int, xhat: Array, output: Output) -> Array:
        own, state, error = self._own, self._state, target_at(self._model, step).y - output()
        wanted = self._gain(xhat) + apply(own.H, state) + apply(own.D, error)
        for offset in self._offsets:
            wanted += offset(step)
        u = self._saturate(wanted)
        self._state = apply(own.F, state) + apply(own.G, error) + apply(own.W, u - wanted)
        return u


def controller_for(model: Model, keys: Keys, trials: int) -> Controller:
    return (_CompensatedController if model.compensator else Controller)(model, keys, trials)
