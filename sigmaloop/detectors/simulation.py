"""A threshold for a statistic whose distribution has no formula."""

import copy
import math

import numpy as np

from sigmaloop.arrays import apply, square_root, squared_norms
from sigmaloop.detectors.base import Detector, Evidence
from sigmaloop.errors import InputError
from sigmaloop.keystream import Keystream, even, normals, seed_key
from sigmaloop.model import Model

_TRIALS = 4000
_LEAST_STEPS = 500
_ALARMS = 2000  # enough to know the rate to a few percent
_RAREST = 1e-5


def simulated_threshold(detector: Detector, model: Model, warm_up: int) -> float:
    """The statistic's upper quantile on white residuals, always from the same random numbers."""
    rate = detector.false_alarm_rate
    if rate < _RAREST:
        raise InputError(
            "false_alarm_rate",
            f"this detector is calibrated by simulation; give {_RAREST} or more.",
        )
    steps = max(_LEAST_STEPS, math.ceil(_ALARMS / rate / _TRIALS))
    wanted = max(1, round(rate * steps * _TRIALS))
    subject = copy.deepcopy(detector)
    subject.threshold = math.inf
    subject.prepare(model, _TRIALS)
    width, root = even(model.p), square_root(model.S)
    stream = Keystream([seed_key(0, "calibration")], width * _TRIALS)
    largest, floor, count = [], -math.inf, 0
    for step in range(-warm_up, steps):
        uniforms = stream.uniforms(step + warm_up, 1).reshape(1, width, _TRIALS)
        whitened = normals(uniforms)[0, : model.p].T
        z = apply(root, whitened)
        statistic = subject.statistic(Evidence(z, z, whitened, squared_norms(whitened)))
        if step >= 0:
            largest.append(statistic[statistic > floor])
            count += len(largest[-1])
        if count > 2 * wanted:
            largest, count = [np.sort(np.concatenate(largest))[-wanted:]], wanted
            floor = largest[0][0]
    return float(np.sort(np.concatenate(largest))[-wanted])
