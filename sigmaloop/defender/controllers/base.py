"""The interface of a controller. Left as it is, it is the scenario's own linear law."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from sigmaloop.base.arrays import Array, apply, linear_map
from sigmaloop.spec.component import Component
from sigmaloop.spec.model import Model, target_at


@dataclass(kw_only=True)
class Controller(Component):
    """The base of a controller. The loop adds any watermark to its command, and clips that.

    A subclass sets `kind` and defines `command`. As it stands, that is the scenario's own LQR, PI
    loops or linear controller. It is written for one trial, with vectors. One that sets
    `batched = True` is given arrays whose first axis is the trials, which is far quicker in a
    campaign.

    Examples
    --------
    >>> import numpy as np
    >>> from sigmaloop import Controller
    >>> class Thermostat(Controller):
    ...     kind = "thermostat"
    ...     def command(self, step, xhat, y):
    ...         return np.where(y < 20, 1.0, 0.0)
    >>> Thermostat().command(0, np.array([18.2]), np.array([18.0])).tolist()
    [1.0]
    """

    batched: ClassVar[bool] = False

    def settle(self, model: Model) -> None:
        """Check the keys against the model, and do any costly design, once.

        Parameters
        ----------
        model : Model
            The plant, with the Kalman filter and the linear law that were designed for it.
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
        self.model, self._gain = model, linear_map(model.L, trials)
        self._changes = len(model.targets) > 1
        self._feedforward = model.feedforward if model.feedforward.any() else None
        if own := model.compensator:
            self._state = np.zeros((trials, len(own.F)), order="F")

    def target(self, step: int) -> tuple[Array, Array]:
        """Give the equilibrium that the set-point asks for.

        Parameters
        ----------
        step : int
            The set-point may change with the scenario's events.

        Returns
        -------
        tuple of ndarray
            Its state and its input.
        """
        if not self._changes:
            return self.model.x_target, self.model.u_target
        return target_at(self.model, step).x, target_at(self.model, step).u

    def command(self, step: int, xhat: Array, y: Array) -> Array:
        """Work out the step's input.

        Parameters
        ----------
        step : int
            From 0.
        xhat : ndarray
            The estimate of the state.
        y : ndarray
            The newest outputs. The estimator's own idea stands in for any that are absent.

        Returns
        -------
        ndarray
            An entry an input.
        """
        u = self._gain(xhat if xhat.ndim == 2 else xhat[None])
        if own := self.model.compensator:
            error, state = target_at(self.model, step).y - np.atleast_2d(y), self._state
            u = u + apply(own.H, state) + apply(own.D, error)
            self._state = apply(own.F, state) + apply(own.G, error)
        if self._changes:
            u += target_at(self.model, step).feedforward
        elif self._feedforward is not None:
            u += self._feedforward
        return u if xhat.ndim == 2 else u[0]

    def clipped(self, cut: Array) -> None:
        """Hear what the actuator's limits did to the command, so that no integral winds up.

        Parameters
        ----------
        cut : ndarray
            The command after clipping, less that before. It is 0 within the limits.
        """
        if own := self.model.compensator:
            self._state = self._state + apply(own.W, np.atleast_2d(cut))


@dataclass(kw_only=True)
class Linear(Controller):
    """The LQR, or the gain, the PI loops or the linear controller that the table gives."""

    kind = "linear"
    batched = True
