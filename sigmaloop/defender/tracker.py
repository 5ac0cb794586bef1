"""From arrivals to the estimate. Each measurement is tested first, and filtered after."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from sigmaloop.base.arrays import Array
from sigmaloop.defender.alarms import DetectorBank, Reading
from sigmaloop.defender.kalman import Estimate, VaryingFilter
from sigmaloop.link.packets import Packet, merge
from sigmaloop.link.receiver import Arrival, Receiver


class Tracker:
    """For a link that delivers a packet at once or never.

    `mean` is x̂ after `correct`, and the next step's x⁻ after `predict`.
    """

    def __init__(self, kalman: VaryingFilter, detectors: DetectorBank, receiver: Receiver) -> None:
        self._kalman, self._steady = kalman, kalman.steady
        self._detectors, self._receiver = detectors, receiver
        self.mean, self._covariance = kalman.first_estimate()
        self._nothing = Packet(-1, detectors.no_reading.z, np.zeros(1, bool))

    def forget(self) -> None:
        """Start again in the middle of a run, knowing nothing of the state."""
        self.mean, self._covariance = self._kalman.vague_estimate()

    def correct(self, step: int, arrivals: list[Arrival]) -> Reading:
        if arrivals and self._covariance is None:
            packet, y = arrivals[0]
            if packet.present is None:
                evidence = self._steady.innovate(self.mean, y)
                g = evidence.g
                if (g[0] if len(g) == 1 else g.max()) < self._steady.largest_g:
                    reading = self._detectors.test(packet, evidence)
                    self.mean = self._steady.update(self.mean, evidence.z)
                    return reading
        if not arrivals:
            return self._take(None, None, self._detectors.no_reading)
        packet, y = arrivals[0]
        return self._take(packet.holding(y), packet, self._detectors.no_reading)

    def predict(self, applied: Array) -> None:
        if self._covariance is None:
            self.mean = self._steady.predict(self.mean, applied)
        else:
            estimate = Estimate(self.mean, self._covariance)
            self.mean, self._covariance = self._kalman.predict(estimate, applied)

    def _take(self, measurement: Packet | None, new: Packet | None, reading: Reading) -> Reading:
        """Filter a step's decoded measurement. `new` is the part of it that is still untested."""
        measurement = measurement or self._nothing
        prior = Estimate(self.mean, self._covariance)
        innovation = self._kalman.innovate(prior, measurement.values, measurement.mask)
        if new is not None:
            reading = self._detectors.test_some(new, innovation, reading)
            self._receiver.reject(new.mask & ~innovation.plausible)
        self.mean, self._covariance = self._kalman.update(prior, innovation, innovation.plausible)
        return reading


@dataclass(slots=True)
class _PastStep:
    prior: Estimate
    measurement: Packet | None = None
    applied: Array | None = None


class LateTracker(Tracker):
    """Runs the filter again from the oldest arrival, so the estimate is as if none were late."""

    def __init__(
        self, kalman: VaryingFilter, detectors: DetectorBank, receiver: Receiver, window: int
    ) -> None:
        super().__init__(kalman, detectors, receiver)
        self._past: deque[_PastStep] = deque(maxlen=window + 1)

    def forget(self) -> None:
        super().forget()
        self._past.clear()

    def correct(self, step: int, arrivals: list[Arrival]) -> Reading:
        self._past.append(_PastStep(Estimate(self.mean, self._covariance)))
        by_age = {step - packet.step: (packet, y) for packet, y in arrivals}
        oldest = max((age for age in by_age if age < len(self._past)), default=0)
        self.mean, self._covariance = self._past[-1 - oldest].prior
        reading = self._detectors.no_reading
        for age in range(oldest, -1, -1):
            past, new = self._past[-1 - age], None
            past.prior = Estimate(self.mean, self._covariance)
            if age in by_age:
                new, y = by_age[age]
                past.measurement = merge(past.measurement, new.holding(y))
            reading = self._take(past.measurement, new, reading)
            if past.applied is not None:  # all but the present step
                super().predict(past.applied)
        return reading

    def predict(self, applied: Array) -> None:
        self._past[-1].applied = applied
        super().predict(applied)
