"""The control law."""

from collections.abc import Callable

from sigmaloop.base.arrays import Array, linear_map, saturation, square_root
from sigmaloop.base.keystream import Keys, gaussian
from sigmaloop.spec.model import Model


class Controller:
    """u = clip(L x̂ + feedforward + watermark)."""

    def __init__(self, model: Model, keys: Keys, trials: int) -> None:
        self._gain = linear_map(model.L, trials)
        self._saturate = saturation(model.u_min, model.u_max)
        self._offsets: list[Callable[[int], Array]] = []  # each gives a step's term
        if (feedforward := model.feedforward).any():
            self._offsets.append(lambda step: feedforward)
        if model.watermark.any():
            self._offsets.append(gaussian(keys("watermark"), square_root(model.watermark)))

    def command(self, step: int, xhat: Array) -> Array:
        u = self._gain(xhat)
        for offset in self._offsets:
            u += offset(step)
        return self._saturate(u)
