"""Joining any `Estimator` to the link and the detectors.

An estimator takes each step once, in order. So where packets can be late, it runs that many steps
behind, and the model carries its estimate forward to the present.
"""

from collections import deque
from dataclasses import dataclass

import numpy as np
from msgspec.structs import replace

from sigmaloop.base.arrays import Array, Mask
from sigmaloop.defender.alarms import DetectorBank, Reading
from sigmaloop.defender.estimators.base import Estimator
from sigmaloop.defender.kalman import Estimate, Innovation
from sigmaloop.defender.partial.completion import Completion
from sigmaloop.defender.partial.filters import PartialFilter
from sigmaloop.defender.tracker import Tracker
from sigmaloop.link.codes.base import readable
from sigmaloop.link.packets import Packet
from sigmaloop.link.receiver import Arrival, Receiver


@dataclass(slots=True)
class _Waiting:
    """A step that the estimator has not yet left behind. NaN marks what has not come."""

    y: Array
    received: Array
    applied: Array | None = None


class EstimatorTracker(Tracker):
    """`kalman` only forms residuals and predictions. Its covariance is the steady one."""

    _kalman: PartialFilter

    def __init__(
        self, estimator: Estimator, kalman: PartialFilter, detectors: DetectorBank,
        receiver: Receiver, window: int, complete: Completion,
    ) -> None:  # fmt: skip
        super().__init__(kalman, detectors, receiver)
        self._estimator, self._window, self._complete = estimator, window, complete
        self._waiting: deque[_Waiting] = deque()  # the last is the present step
        self._prior = self._xhat = self.mean  # of the first of those
        self._trusted = self._absent = detectors.no_reading.z

    def forget(self) -> None:
        self._estimator._forget()
        self._waiting.clear()
        self._prior = self._xhat = self._kalman.vague_estimate().mean

    def correct(self, step: int, arrivals: list[Arrival]) -> Reading:
        self._waiting.append(_Waiting(self._absent, self._absent))
        missing, reading = self._take(step, arrivals), self._detectors.no_reading
        self._before_update(missing)
        if len(self._waiting) > self._window:
            due = self._waiting[0]
            reading = self._tested(step - self._window, due.received, *self._expected(due.y))
            self._xhat = self._estimator.update(self._prior, due.y)
            self._trusted = self._absent if self._window else due.y
        self.mean = self._xhat
        for each in self._waiting:
            if each.applied is not None:
                self.mean = self._kalman.moved(self.mean, each.applied)
        return replace(reading, missing=missing)

    def output(self, arrivals: list[Arrival], reading: Reading) -> Array:
        return np.where(np.isnan(self._trusted), self._steady.output(self.mean), self._trusted)

    def predict(self, applied: Array) -> None:
        self._waiting[-1].applied = applied
        if len(self._waiting) > self._window:
            oldest = self._waiting.popleft().applied
            assert oldest is not None
            self._prior = self._estimator.predict(self._xhat, oldest)
            for detector in self._detectors.followers:
                detector.advance(oldest)

    def _before_update(self, missing: Mask) -> None:
        """The step's arrivals have been sorted out, and the estimator has not yet seen any."""

    def _expected(self, y: Array) -> tuple[Estimate, Array]:
        """The prior that the detectors are to judge by, and as much of y as they are to see."""
        return Estimate(self._prior, None), y

    def _take(self, step: int, arrivals: list[Arrival]) -> Mask:
        """Keep what is plausible. Gives the trials in which nothing is."""
        usable, refused = np.zeros((2, *self._absent.shape), bool)
        for packet, y in arrivals:
            if (age := step - packet.step) >= len(self._waiting):
                continue  # it is from before a restart
            waiting, fits = (
                self._waiting[-1 - age],
                self._kalman.plausible(self.mean, y, packet.mask),
            )
            usable, refused = usable | fits, refused | (self._receiver.offered(packet, y) & ~fits)
            waiting.y = np.where(fits, y, waiting.y)
            waiting.received = np.where(fits, readable(packet.values, y.shape[1]), waiting.received)
        self._receiver.note_used(usable, refused)
        return np.asarray(~usable.any(axis=1))

    def _tested(self, step: int, received: Array, prior: Estimate, y: Array) -> Reading:
        innovation = self._kalman.innovate(prior, y, self._kalman.has_reading(y))
        evidence, some, read = innovation.evidence, innovation.finite, innovation.read
        assert read is not None
        whitened, g = self._complete(step, evidence.whitened, read, evidence.g, read.sum(axis=1))
        filled = Innovation(evidence._replace(whitened=whitened, g=g), some, some, None)
        nothing = self._detectors.no_reading
        reading = self._detectors.test_some(Packet(step, received, some), filled, nothing)
        return replace(reading, z=np.where(read, reading.z, np.nan))
