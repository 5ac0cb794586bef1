"""Thresholds for a false-alarm rate: from the χ² distribution, or else by simulation."""

import math
from collections.abc import Callable

import numpy as np

from sigmaloop.base.arrays import Array, apply, square_root
from sigmaloop.base.errors import InputError
from sigmaloop.base.keystream import Keystream, even, normals, seed_key
from sigmaloop.spec.model import Model

TRIALS = 4000
_LEAST_STEPS = 500
_ALARMS = 2000  # enough to know the rate to a few percent
_RAREST = 1e-5


def chi2_quantile(degrees: float, tail: float) -> float:
    """The value that a χ² variable passes with probability `tail`."""
    from scipy.special import chdtri  # SciPy stays out of the nodes

    return float(chdtri(degrees, tail))


def simulated_quantile(
    statistic_of: Callable[[Array, Array], Array], model: Model, rate: float, warm_up: int
) -> float:
    """A statistic's upper quantile on white residuals, always from the same random numbers.

    `statistic_of` is given each step's z and its whitened form, in `TRIALS` trials.
    """
    if rate < _RAREST:
        raise InputError(
            "false_alarm_rate",
            f"this detector is calibrated by simulation; give {_RAREST} or more.",
        )
    steps = max(_LEAST_STEPS, math.ceil(_ALARMS / rate / TRIALS))
    wanted = max(1, round(rate * steps * TRIALS))
    width, root = even(model.p), square_root(model.S)
    stream = Keystream([seed_key(0, "calibration")], width * TRIALS)
    largest, floor, count = [], -math.inf, 0
    for step in range(-warm_up, steps):
        uniforms = stream.uniforms(step + warm_up, 1).reshape(1, width, TRIALS)
        whitened = normals(uniforms)[0, : model.p].T
        statistic = statistic_of(apply(root, whitened), whitened)
        if step >= 0:
            largest.append(statistic[statistic > floor])
            count += len(largest[-1])
        if count > 2 * wanted:
            largest, count = [np.sort(np.concatenate(largest))[-wanted:]], wanted
            floor = largest[0][0]
    return float(np.sort(np.concatenate(largest))[-wanted])
