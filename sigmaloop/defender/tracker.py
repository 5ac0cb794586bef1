"""From arrivals to the estimate. Each measurement is tested first, and filtered after."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sigmaloop.base.arrays import Array, Mask, choose
from sigmaloop.defender.alarms import DetectorBank, Reading
from sigmaloop.defender.kalman import Estimate, Innovation, VaryingFilter
from sigmaloop.link.packets import Count, Flags, Packet, merge
from sigmaloop.link.receiver import Arrival, LinkReport, Receiver


class Tracker:
    """For a link that delivers a packet at once or never.

    `mean` is x̂ after `correct`, and the next step's x⁻ after `predict`.
    """

    isolated: Count = 0  # the devices that are left out, a bit each

    def __init__(self, kalman: VaryingFilter, detectors: DetectorBank, receiver: Receiver) -> None:
        self._kalman, self._steady = kalman, kalman.steady
        self._detectors, self._receiver = detectors, receiver
        self.mean, self._covariance = kalman.first_estimate()
        self._nothing = Packet(-1, detectors.no_reading.z, np.zeros(1, bool))

    def forget(self) -> None:
        """Start again in the middle of a run, knowing nothing of the state."""
        self.mean, self._covariance = self._kalman.vague_estimate()

    def output(self, arrivals: list[Arrival], reading: Reading) -> Array:
        """The step's newest measurement. Without one to trust, the filter's own idea of it."""
        y = self._steady.output(self.mean)
        trusted = np.logical_not(reading.missing | reading.discarded)
        for packet, signal in arrivals:
            y = choose(packet.mask & trusted & (reading.measured == packet.step), signal, y)
        return y

    def correct(self, step: int, arrivals: list[Arrival]) -> Reading:
        if (
            arrivals
            and self._covariance is None
            and (usual := self._correct_steadily(*arrivals[0]))
        ):
            return usual
        prior, reading = Estimate(self.mean, self._covariance), self._detectors.no_reading
        measurement = arrivals[0][0].holding(arrivals[0][1]) if arrivals else self._nothing
        innovation = self._kalman.innovate(prior, measurement.values, measurement.mask)
        if arrivals:
            reading = self._test(arrivals[0][0], innovation, reading)
        self.mean, self._covariance = self._kalman.update(prior, innovation, innovation.plausible)
        return reading

    def report(self, reading: Reading) -> LinkReport:
        """Close the link's step."""
        return self._receiver.report(reading.missing)

    def towards_a_trip(
        self, link: LinkReport, reading: Reading
    ) -> tuple[LinkReport, Sequence[Flags]]:
        """The link's alarms that count, and the detectors'."""
        return link, reading.alarms

    def predict(self, applied: Array) -> None:
        if self._covariance is None:
            self.mean = self._steady.predict(self.mean, applied)
        else:
            estimate = Estimate(self.mean, self._covariance)
            self.mean, self._covariance = self._kalman.predict(estimate, applied)
        for detector in self._detectors.followers:
            detector.advance(applied)

    def _correct_steadily(self, packet: Packet, y: Array) -> Reading | None:
        """The usual step. It does nothing unless every trial has a whole, plausible measurement."""
        if packet.present is not None:
            return None
        evidence = self._steady.innovate(self.mean, y)
        g = evidence.g
        if not (g[0] if len(g) == 1 else g.max()) < self._steady.largest_g:
            return None
        reading = self._detectors.test(packet, evidence)
        self.mean = self._steady.update(self.mean, evidence.z)
        return reading

    def _test(self, new: Packet, innovation: Innovation, earlier: Reading) -> Reading:
        self._receiver.reject(new.mask & ~innovation.plausible)
        return self._detectors.test_some(new, innovation, earlier)


@dataclass(slots=True)
class PastStep:
    prior: Estimate
    measurement: Packet  # decoded, in the trials where it has arrived
    refused: Mask  # the trials in which it is kept out of the filter
    excess: Array | None = None  # of a refused residual's covariance over S, as a share of S
    applied: Array | None = None


class LateTracker(Tracker):
    """Runs the filter again from the oldest arrival, so the estimate is as if none were late."""

    def __init__(
        self, kalman: VaryingFilter, detectors: DetectorBank, receiver: Receiver, steps_kept: int
    ) -> None:
        super().__init__(kalman, detectors, receiver)
        self._nowhere: Mask = np.zeros(len(self.mean), bool)
        self._past: deque[PastStep] = deque(maxlen=steps_kept)  # the last is the present step
        self._begin_step()

    def forget(self) -> None:
        super().forget()
        self._past.clear()
        self._begin_step()

    def correct(self, step: int, arrivals: list[Arrival]) -> Reading:
        reading, innovation = self._refilter(step, arrivals, 0)
        self.mean, self._covariance = self._updated(self._past[-1], innovation)
        return reading

    def predict(self, applied: Array) -> None:
        self._past[-1].applied = applied
        super().predict(applied)
        self._begin_step()

    def _begin_step(self) -> None:
        prior = Estimate(self.mean, self._covariance)
        self._past.append(PastStep(prior, self._nothing, self._nowhere))

    def _refilter(
        self, step: int, arrivals: list[Arrival], at_least: int
    ) -> tuple[Reading, Innovation]:
        """Go back to the oldest arrival, or `at_least` steps, and up to the present innovation."""
        by_age = {step - packet.step: (packet, y) for packet, y in arrivals}
        oldest = max([at_least, *(age for age in by_age if age < len(self._past))])
        reading, estimate = self._detectors.no_reading, self._past[-1 - oldest].prior
        for age in range(oldest, -1, -1):
            past = self._past[-1 - age]
            past.prior = estimate
            if age in by_age:
                new, y = by_age[age]
                earlier = None if past.measurement is self._nothing else past.measurement
                past.measurement = merge(earlier, new.holding(y))
            measurement = past.measurement
            innovation = self._kalman.innovate(estimate, measurement.values, measurement.mask)
            if age in by_age:
                reading = self._test_in(past, new, innovation, reading)
            if past.applied is not None:  # all but the present step
                estimate = self._kalman.predict(self._updated(past, innovation), past.applied)
        return reading, innovation

    def _test_in(
        self, past: PastStep, new: Packet, innovation: Innovation, earlier: Reading
    ) -> Reading:
        return self._test(new, innovation, earlier)

    def _updated(self, past: PastStep, innovation: Innovation) -> Estimate:
        estimate = self._kalman.update(past.prior, innovation, innovation.plausible & ~past.refused)
        if past.excess is None:
            return estimate
        return self._kalman.inflated(estimate, innovation, past.excess)
