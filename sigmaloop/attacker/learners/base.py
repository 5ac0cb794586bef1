"""The interface of a learner, and the oracle, which needs to learn nothing."""

from dataclasses import dataclass
from typing import ClassVar

from sigmaloop.base.arrays import Array, Mask
from sigmaloop.spec.component import Component
from sigmaloop.spec.experiment import UNCODED, Scheme
from sigmaloop.spec.model import Model


@dataclass(frozen=True)
class Overheard:
    """One step of both attacked links, as they look on the wire. Each is (trials, width).

    The plant produced `sent` and is driven by `applied`; the estimator was fed `forwarded` and
    answered with `commanded`. They differ in pairs only while an attack runs. A row is NaN where
    there was no packet.
    """

    sent: Array
    forwarded: Array
    commanded: Array
    applied: Array


@dataclass(frozen=True)
class Guess:
    """Σ̂ for each trial, (trials, p, p). Only the trials marked `identified` are used."""

    sigma: Array
    identified: Mask
    exact: Mask | None = None  # where more steps could not improve it, so asking again is wasted


@dataclass(kw_only=True)
class Learner(Component):
    """Estimates the sensor link's Σ from consecutive overheard steps."""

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
        """Start from nothing."""
        self.model = model
        self.trials = trials
        self.history: list[Overheard] = []

    def observe(self, step: Overheard) -> None:
        """Take in the next step. By default the epoch's steps gather in `history`."""
        self.history.append(step)

    def rotate(self) -> None:
        """Σ has just changed: forget it, and keep whatever else is still worth knowing."""
        self.history = []

    def guess(self) -> Guess:
        """The estimate of the current Σ. Asking must not change any later answer."""
        raise NotImplementedError


@dataclass(kw_only=True)
class Oracle(Learner):
    """Is handed the codes and their keys: the limit that no eavesdropper can pass."""

    kind = "oracle"
