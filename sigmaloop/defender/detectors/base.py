"""The interface of a detector."""

import copy
import math
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from sigmaloop.base.arrays import Array, Mask, squared_norms
from sigmaloop.defender.detectors import calibration
from sigmaloop.spec.component import Component, parameter
from sigmaloop.spec.model import Model
from sigmaloop.spec.traits import Trait


class Evidence(NamedTuple):
    """One measurement, as the filter met it. The first axis of each array is the trials.

    Parameters
    ----------
    y : ndarray
        The decoded measurement.
    z : ndarray
        The residual, whose covariance S grows after a lost packet.
    whitened : ndarray
        z, scaled to unit covariance.
    g : ndarray
        zᵀ S⁻¹ z, which is χ² with p degrees of freedom when nobody attacks.

    Examples
    --------
    >>> import numpy as np
    >>> from sigmaloop import Evidence
    >>> z = np.array([[6.0, 8.0]])  # one trial, with S = 4 I
    >>> evidence = Evidence(y=z, z=z, whitened=z / 2, g=np.array([25.0]))
    >>> (evidence.whitened**2).sum(axis=1) == evidence.g
    array([ True])
    """

    y: Array
    z: Array
    whitened: Array
    g: Array


@dataclass(kw_only=True)
class Detector(Component):
    """The base of a detector, which alarms when a statistic of the measurements passes `threshold`.

    A subclass sets `kind`, and defines `settle` and `statistic`. It keeps all running state in
    `memory`, an array whose first axis is the trials, and assigns a new array to it instead of
    changing it. The old one is then put back for a trial that had no measurement. One that keeps
    none should say so, by `declares = ("memoryless",)`.

    Parameters
    ----------
    false_alarm_rate : float
        The share of steps that alarm when nobody attacks.

    Examples
    --------
    >>> import numpy as np
    >>> from sigmaloop import Detector
    >>> class FirstSensor(Detector):
    ...     kind = "first-sensor"
    ...     def settle(self, model):
    ...         self.threshold = self.chi2_threshold(1)
    ...     def statistic(self, evidence):
    ...         return evidence.whitened[:, 0] ** 2
    >>> detector = FirstSensor(false_alarm_rate=0.05)
    >>> detector.settle(None)
    >>> detector.alarms(np.array([1.9, 2.0]) ** 2)
    array([False,  True])
    """

    false_alarm_rate: float = parameter(0.01, doc="alarms a step with no attack", gt=0, lt=1)

    declares: ClassVar[tuple[Trait, ...]] = ()

    def settle(self, model: Model) -> None:
        """Set `threshold`, so that attack-free alarms come at `false_alarm_rate`.

        Parameters
        ----------
        model : Model
            The plant with its filter and controller.
        """
        self.threshold: float

    def prepare(self, model: Model, trials: int) -> None:
        """Set up the state of a run. Call the base class's first.

        Parameters
        ----------
        model : Model
            The plant with its filter and controller.
        trials : int
            How many trials are run at once.
        """
        self.model = model
        self.memory: Array = np.zeros((trials, 0))

    def statistic(self, evidence: Evidence) -> Array:
        """Test a measurement, before it moves the estimate.

        Parameters
        ----------
        evidence : Evidence
            The measurement and its residual.

        Returns
        -------
        ndarray
            One number a trial, larger where it is more suspicious.
        """
        raise NotImplementedError

    def alarms(self, statistic: Array) -> Mask:
        """Judge the statistic.

        Parameters
        ----------
        statistic : ndarray
            What `statistic` returned.

        Returns
        -------
        ndarray of bool
            The trials that alarm.
        """
        return statistic > self.threshold

    def advance(self, applied: Array) -> None:
        """End the step.

        Parameters
        ----------
        applied : ndarray
            The input that the estimator believes to drive the plant, (trials, m).
        """

    def chi2_threshold(self, degrees: float) -> float:
        """Give the exact threshold for a statistic that is χ² when nobody attacks.

        Parameters
        ----------
        degrees : float
            Its degrees of freedom.

        Returns
        -------
        float
            The threshold for `false_alarm_rate`.
        """
        return calibration.chi2_quantile(degrees, self.false_alarm_rate)

    def simulated_threshold(self, model: Model, warm_up: int = 200) -> float:
        """Find a threshold for any statistic of the residuals, by simulation.

        The statistic must depend on neither `evidence.y`, `advance` nor `threshold`.

        Parameters
        ----------
        model : Model
            The plant with its filter and controller.
        warm_up : int
            The measurements that `memory` needs to forget its start.

        Returns
        -------
        float
            A threshold that holds `false_alarm_rate` to a few percent after the warm-up.
        """
        subject = copy.deepcopy(self)
        subject.threshold = math.inf
        subject.prepare(model, calibration.TRIALS)

        def statistic_of(z: Array, whitened: Array) -> Array:
            return subject.statistic(Evidence(z, z, whitened, squared_norms(whitened)))

        return calibration.simulated_quantile(statistic_of, model, self.false_alarm_rate, warm_up)

    def warn_unless_white(self, model: Model) -> None:
        """Warn from `settle` if the user's own K spoils a calibration for independent residuals.

        Parameters
        ----------
        model : Model
            The plant with its filter and controller.
        """
        if not model.optimal_filter:
            self.warn(
                "with your own estimator.K the residuals are not white, so false alarms will not "
                'come at false_alarm_rate; omit K, or use kind = "chi2".'
            )
