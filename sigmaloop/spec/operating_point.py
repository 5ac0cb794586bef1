"""Where a model was linearised."""

from typing import NamedTuple

from sigmaloop.base.arrays import Array


class OperatingPoint(NamedTuple):
    """The matrices act on the deviations from these, and the signals are absolute."""

    x: Array
    u: Array
    y: Array
