"""Page's cumulative sum."""

import math
from dataclasses import dataclass

import numpy as np

from sigmaloop.base.arrays import Array
from sigmaloop.base.errors import InputError
from sigmaloop.defender.detectors.base import Detector, Evidence
from sigmaloop.spec.component import parameter, settled
from sigmaloop.spec.model import Model

# The drift's excess over the mean of g, in deviations of g.
_LEAST_EXCESS, _USUAL_EXCESS, _MOST_EXCESS = 0.1, 0.5, 20


@dataclass(kw_only=True)
class Cusum(Detector):
    """Alarms when the accumulated excess of zᵀS⁻¹z over `drift` passes a threshold.

        U = s + g − drift,    alarm if U > threshold,    s ← max(U, 0)

    The sum starts at 0, below its usual level, so the first measurements have lower thresholds.
    The statistic is U plus that difference, so that one `threshold` serves from the first step.

    By default an alarm changes nothing. With `restart` it sets s to 0, and the false-alarm rate is
    one over the average run length; but the statistic's peak then says little above the threshold.
    """

    kind = "cusum"
    drift: float | None = parameter(
        None, doc="taken off g at each step; omitted: p + √(p/2), half a deviation above its mean"
    )
    restart: bool = parameter(False, doc="an alarm sets the sum to 0; unfit for ROC curves")
    leak: float = settled()  # the drift in use
    threshold: float = settled()
    head_start: Array = settled()  # how far below `threshold` each first threshold lies

    def settle(self, model: Model) -> None:
        from sigmaloop.defender.detectors.cusum_chain import RAREST, thresholds  # SciPy

        if self.false_alarm_rate < RAREST:
            raise InputError(
                "false_alarm_rate", f"CUSUM cannot be calibrated so low; give {RAREST} or more."
            )
        least, usual, most = (
            model.p + excess * math.sqrt(2 * model.p)
            for excess in (_LEAST_EXCESS, _USUAL_EXCESS, _MOST_EXCESS)
        )
        least, most = math.floor(100 * least) / 100, math.ceil(most)
        self.leak = usual if self.drift is None else self.drift
        if not least <= self.leak <= most:
            raise InputError(
                "drift",
                f"it must be somewhat above {model.p}, the mean of g; "
                f"give {least:g} to {most}, or omit it.",
            )
        levels = np.array(thresholds(model.p, self.leak, self.false_alarm_rate, self.restart))
        self.threshold = float(levels[-1])
        self.head_start = self.threshold - levels
        self.warn_unless_white(model)

    def prepare(self, model: Model, trials: int) -> None:
        super().prepare(model, trials)
        self.memory = np.zeros((trials, 2), order="F")  # s, and the measurements so far

    def statistic(self, evidence: Evidence) -> Array:
        carried, count = self.memory.T
        total = carried + evidence.g - self.leak
        statistic: Array = total + self.head_start.take(count.astype(np.intp), mode="clip")
        carried = np.maximum(total, 0)
        if self.restart:
            carried[self.alarms(statistic)] = 0
        self.memory = np.array([carried, count + 1]).T
        return statistic
