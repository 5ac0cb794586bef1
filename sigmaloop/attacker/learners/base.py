"""The interface of a learner, and the oracle, which needs to learn nothing."""

from dataclasses import dataclass
from typing import ClassVar

from sigmaloop.base.arrays import Array, Mask
from sigmaloop.spec.component import Component
from sigmaloop.spec.experiment import UNCODED, Scheme
from sigmaloop.spec.model import Model


@dataclass(frozen=True)
class Overheard:
    """One step of both attacked links, as they look on the wire.

    Each array is (trials, width), and a row is NaN where there was no packet. The two of a pair
    differ only while an attack runs.

    Parameters
    ----------
    sent, forwarded : ndarray
        What the sensor sent, and what the estimator was fed.
    commanded, applied : ndarray
        What the estimator answered, and what the actuator was fed.

    Examples
    --------
    >>> import numpy as np
    >>> from sigmaloop import Overheard
    >>> Y, u = np.array([[1.0, 2.0]]), np.array([[-0.5]])
    >>> step = Overheard(sent=Y, forwarded=Y + 3, commanded=u, applied=u)
    >>> step.forwarded - step.sent
    array([[3., 3.]])
    """

    sent: Array
    forwarded: Array
    commanded: Array
    applied: Array


@dataclass(frozen=True)
class Guess:
    """A learner's estimate of Σ.

    Parameters
    ----------
    sigma : ndarray
        Σ̂ for each trial, (trials, p, p).
    identified : ndarray of bool
        The trials whose Σ̂ is to be used.
    exact : ndarray of bool, optional
        The trials that more steps could not improve, so that asking again is wasted.

    Examples
    --------
    >>> import numpy as np
    >>> from sigmaloop import Guess
    >>> guess = Guess(np.tile(np.eye(2), (3, 1, 1)), identified=np.array([True, False, True]))
    >>> guess.sigma[guess.identified].shape
    (2, 2, 2)
    """

    sigma: Array
    identified: Mask
    exact: Mask | None = None


@dataclass(kw_only=True)
class Learner(Component):
    """The base of a learner, which estimates the sensor link's Σ from consecutive overheard steps.

    A subclass sets `kind` and defines `guess`. By default the epoch's steps gather in `history`.

    Examples
    --------
    >>> import numpy as np
    >>> from sigmaloop import Guess, Learner, Overheard
    >>> class Loudness(Learner):
    ...     kind = "loudness"
    ...     def guess(self):
    ...         gains = np.abs([step.sent for step in self.history]).mean(axis=0)
    ...         return Guess(gains[:, :, None] * np.eye(2), np.ones(self.trials, bool))
    >>> learner, Y, u = Loudness(), np.array([[2.0, -3.0]]), np.zeros((1, 1))
    >>> learner.prepare(None, trials=1)
    >>> learner.observe(Overheard(Y, Y, u, u))
    >>> learner.guess().sigma.tolist()
    [[[2.0, 0.0], [0.0, 3.0]]]
    """

    # After a rotation, `guess` is asked again each time the epoch's data has grown by this factor.
    # 1 asks at every step; a costly fit wants more.
    refit_growth: ClassVar[float] = 1.0

    # What is public about the two links' codes, and whether the first step heard is the run's
    # first. They are set before `prepare`. Without annotations, they are not scenario keys.
    scheme = Scheme("unknown", None, 0)
    actuator_scheme = UNCODED
    hears_step_zero = False

    @property
    def faces_rotation(self) -> bool:
        """Whether Σ is known to be a product of plane rotations."""
        return self.scheme.kind == "givens" and self.model.p > 1

    @property
    def reads_commands(self) -> bool:
        """Whether there are commands, sent as they are. One channel has no plane to rotate."""
        kind, m = self.actuator_scheme.kind, self.model.m
        return m > 0 and (kind == "none" or (kind == "givens" and m == 1))

    def prepare(self, model: Model, trials: int) -> None:
        """Start from nothing. Call the base class's first.

        Parameters
        ----------
        model : Model
            The plant with its filter and controller.
        trials : int
            How many trials are run at once.
        """
        self.model = model
        self.trials = trials
        self.history: list[Overheard] = []

    def observe(self, step: Overheard) -> None:
        """Take in the next step.

        Parameters
        ----------
        step : Overheard
            Its packets on both links.
        """
        self.history.append(step)

    def rotate(self) -> None:
        """Σ has just changed: forget it, and keep whatever else is still worth knowing."""
        self.history = []

    def guess(self) -> Guess:
        """Estimate the current Σ. Asking must not change any later answer.

        Returns
        -------
        Guess
            The estimate, and the trials in which it is to be used.
        """
        raise NotImplementedError


@dataclass(kw_only=True)
class Oracle(Learner):
    """Is handed the codes and their keys: the limit that no eavesdropper can pass."""

    kind = "oracle"
