"""The interface of an estimator. Left as it is, it is the Kalman filter."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from sigmaloop.base.arrays import Array
from sigmaloop.defender.kalman import Estimate
from sigmaloop.defender.partial.filters import partial_filter
from sigmaloop.spec.component import Component, settled
from sigmaloop.spec.model import Model


@dataclass(kw_only=True)
class Estimator(Component):
    """The base of an estimator. Each step is `update`, and then `predict`.

    A subclass sets `kind` and defines either or both. As they stand, they are the Kalman filter.
    It is written for one trial, with vectors. One that sets `batched = True` is given arrays whose
    first axis is the trials, which is far quicker in a campaign. From `settle` on, `devices` has
    each sensor device's outputs under its name.

    Examples
    --------
    >>> import numpy as np
    >>> from sigmaloop import Estimator, Scenario
    >>> class Median(Estimator):
    ...     kind = "median"
    ...     def update(self, prior, y):
    ...         return prior if np.isnan(y).all() else np.array([np.nanmedian(y)])
    >>> Median().update(np.zeros(1), np.array([2.0, 2.2, 90.0])).tolist()
    [2.2]
    """

    batched: ClassVar[bool] = False
    devices: dict[str, list[int]] = settled()

    def settle(self, model: Model) -> None:
        """Check the keys against the model, and do any costly design, once.

        Parameters
        ----------
        model : Model
            The plant, with the Kalman filter and the controller that were designed for it.
        """

    def prepare(self, model: Model, trials: int) -> None:
        """Set up the state of a run. Call the base class's first.

        Parameters
        ----------
        model : Model
            As in `settle`.
        trials : int
            How many trials this object runs at once: 1 unless it is `batched`.
        """
        self.model = model
        self._kalman = partial_filter(model, trials, None, list(self.devices.values()))
        self._covariance: Array | None = None

    def update(self, prior: Array, y: Array) -> Array:
        """Take in a step's measurement.

        Parameters
        ----------
        prior : ndarray
            What `predict` gave, or at first the model's `first_estimate`.
        y : ndarray
            The decoded outputs, with NaN for those that did not arrive or were rejected.

        Returns
        -------
        ndarray
            The estimate x̂, shaped like `prior`.
        """
        before, y = Estimate(np.atleast_2d(prior), self._covariance), np.atleast_2d(y)
        innovation = self._kalman.innovate(before, y, self._kalman.has_reading(y))
        xhat, self._covariance = self._kalman.update(before, innovation, innovation.plausible)
        return xhat.reshape(prior.shape)

    def predict(self, xhat: Array, u: Array) -> Array:
        """Go on to the next step. The detectors compare its measurement with this prediction.

        Parameters
        ----------
        xhat : ndarray
            What `update` gave.
        u : ndarray
            The input that is believed to drive the plant.

        Returns
        -------
        ndarray
            The next step's prior, shaped like `xhat`.
        """
        estimate = Estimate(np.atleast_2d(xhat), self._covariance)
        prior, self._covariance = self._kalman.predict(estimate, np.atleast_2d(u))
        return prior.reshape(xhat.shape)

    def _forget(self) -> None:
        """The node has started again in the middle of a run."""
        self._covariance = self._kalman.vague_estimate().covariance


@dataclass(kw_only=True)
class Kalman(Estimator):
    """The Kalman filter. It can also discard, roll back, and filter again from a late packet."""

    kind = "kalman"
    batched = True


@dataclass(kw_only=True)
class Extended(Kalman):
    """The Kalman filter on a nonlinear plant's own equations."""

    kind = "ekf"
