"""A code of your own."""

from dataclasses import dataclass

import numpy as np

from sigmaloop import Code, parameter


@dataclass(kw_only=True)
class Gains(Code):
    """A secret gain on each channel, new in each epoch."""

    kind = "gains"
    largest: float = parameter(4.0, doc="gains lie between 1/largest and largest", gt=1)

    def sigma(self, epoch):
        gains = self.largest ** (2 * self.uniforms(epoch, self.width) - 1)  # (trials, width)
        return gains[:, :, None] * np.eye(self.width)
