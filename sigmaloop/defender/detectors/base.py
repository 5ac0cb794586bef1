"""The interface of a detector."""

import copy
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sigmaloop.base.arrays import Array, Mask, squared_norms
from sigmaloop.defender.detectors import calibration
from sigmaloop.spec.component import Component, parameter
from sigmaloop.spec.model import Model


class Evidence(NamedTuple):
    """One measurement, as the filter met it. The first axis of each array is the trials."""

    y: Array  # decoded
    z: Array  # the residual, whose covariance S grows after a lost packet
    whitened: Array  # z scaled to unit covariance
    g: Array  # zᵀ S⁻¹ z, which is χ² with p degrees of freedom when nobody attacks


@dataclass(kw_only=True)
class Detector(Component):
    """Turns each measurement into a statistic, and alarms when that passes `threshold`.

    Keep all running state in `memory`, an array whose first axis is the trials, and assign a new
    array to it instead of changing it. It is then put back for a trial that had no measurement.
    """

    false_alarm_rate: float = parameter(0.01, doc="alarms a step with no attack", gt=0, lt=1)

    def settle(self, model: Model) -> None:
        """Set `threshold` so that attack-free alarms come at `false_alarm_rate`."""
        self.threshold: float

    def prepare(self, model: Model, trials: int) -> None:
        self.model = model
        self.memory: Array = np.zeros((trials, 0))

    def statistic(self, evidence: Evidence) -> Array:
        """One number a trial."""
        raise NotImplementedError

    def alarms(self, statistic: Array) -> Mask:
        return statistic > self.threshold

    def advance(self, applied: Array) -> None:
        """The step is over, and the estimator believes that `applied` drives the plant."""

    def chi2_threshold(self, degrees: float) -> float:
        """From `settle`: the exact threshold for a statistic that is χ² when nobody attacks."""
        return calibration.chi2_quantile(degrees, self.false_alarm_rate)

    def simulated_threshold(self, model: Model, warm_up: int = 200) -> float:
        """From `settle`: a threshold for any statistic of the residuals, found by simulation.

        The rate holds to a few percent, once `memory` has had `warm_up` measurements. The statistic
        must depend on neither `evidence.y`, `advance` nor `threshold`.
        """
        subject = copy.deepcopy(self)
        subject.threshold = math.inf
        subject.prepare(model, calibration.TRIALS)

        def statistic_of(z: Array, whitened: Array) -> Array:
            return subject.statistic(Evidence(z, z, whitened, squared_norms(whitened)))

        return calibration.simulated_quantile(statistic_of, model, self.false_alarm_rate, warm_up)

    def warn_unless_white(self, model: Model) -> None:
        """From `settle`, in a detector whose calibration takes residuals to be independent."""
        if not model.optimal_filter:
            self.warn(
                "with your own estimator.K the residuals are not white, so false alarms will not "
                'come at false_alarm_rate; omit K, or use kind = "chi2".'
            )
