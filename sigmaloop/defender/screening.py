"""Keeping alarmed measurements out of the filter, and letting measurements back in."""

from collections import deque
from copy import copy

import numpy as np
from msgspec.structs import replace

from sigmaloop.base.arrays import Counts, Mask
from sigmaloop.base.limits import NEVER
from sigmaloop.defender.alarms import DetectorBank, Reading
from sigmaloop.defender.kalman import Estimate, Innovation, VaryingFilter
from sigmaloop.defender.tracker import LateTracker, PastStep
from sigmaloop.link.packets import Packet, either
from sigmaloop.link.receiver import Arrival, Receiver
from sigmaloop.spec.response import Screening

AGREEING_STEPS = 10
_LARGEST_SURPRISE = 1e6


class ScreeningTracker(LateTracker):
    """Discards each measurement that alarms, and rolls back those before it."""

    def __init__(
        self, kalman: VaryingFilter, detectors: DetectorBank, receiver: Receiver, window: int,
        plan: Screening,
    ) -> None:  # fmt: skip
        super().__init__(kalman, detectors, receiver, max(window + 1, plan.rollback) + 1)
        self._plan, self._window, trials = plan, window, len(self.mean)
        self._second = _SecondFilter(kalman, plan.agreement, trials)
        self._refusing = self._nowhere  # the last measurement was refused
        self._last_used: Counts = np.full(trials, -NEVER)
        self._readmitted_at: Counts = np.zeros(trials, np.int64)  # no rollback goes further back

    def correct(self, step: int, arrivals: list[Arrival]) -> Reading:
        changed_since = self._window if self._readmit(step) else 0
        reading, innovation = self._refilter(step, arrivals, changed_since)
        if self._plan.rollback:
            self._roll_back(step, self._nowhere | reading.discarded)
        self.mean, self._covariance = self._updated(self._past[-1], innovation)
        return reading

    def _test_in(
        self, past: PastStep, new: Packet, innovation: Innovation, earlier: Reading
    ) -> Reading:
        unalarmed = replace(earlier, alarms=self._detectors.no_reading.alarms)
        reading = self._test(new, innovation, unalarmed)
        alarmed, tested = self._nowhere | either(reading.alarms), new.mask & innovation.finite
        g, outputs = innovation.evidence.g, innovation.evidence.z.shape[1]
        if (maybe_false := alarmed & ~self._refusing & (g < self._plan.largest_false)).any():
            # A false alarm shows that the error is larger than usual. A filter that ignored this
            # would raise the next one too soon.
            earlier_excess = 0 if past.excess is None else past.excess
            past.excess = np.where(maybe_false, np.maximum(g / outputs - 1, 0), earlier_excess)
        past.refused = past.refused | alarmed
        self._refusing = np.where(tested, alarmed, self._refusing)
        np.maximum(self._last_used, new.step, out=self._last_used, where=tested & ~alarmed)
        alarms = [old | now for old, now in zip(earlier.alarms, reading.alarms, strict=True)]
        return replace(reading, alarms=alarms, discarded=alarmed | earlier.discarded)

    def _roll_back(self, step: int, alarmed: Mask) -> None:
        """Replace the recent priors by those that the model alone gives."""
        depth = min(self._plan.rollback, len(self._past) - 1)
        if not (trials := alarmed & (self._last_used >= step - depth)).any():
            return
        self._last_used[trials] = -NEVER
        estimate = self._past[-1 - depth].prior
        for age in range(depth, -1, -1):
            past, since = self._past[-1 - age], self._readmitted_at - (step - age)
            past.prior = self._kalman.where(trials & (since < 0), estimate, past.prior)
            past.refused = past.refused | (trials & (since <= 0) & past.measurement.mask)
            past.excess = None if past.excess is None else past.excess * ~trials
            if age:
                assert past.applied is not None
                estimate = self._kalman.predict(
                    self._kalman.with_covariance(past.prior), past.applied
                )

    def _readmit(self, step: int) -> bool:
        """Show the second filter the step for which no more packets can come, and heed it."""
        if len(self._past) < self._window + 2:
            return False
        if not (trials := self._second.follow(self._past[-2 - self._window])).any():
            return False
        oldest = self._past[-1 - self._window]
        oldest.prior = self._kalman.where(trials, self._second.estimate, oldest.prior)
        self._readmitted_at[trials] = step - self._window
        self._detectors.forget(trials)
        return True


class _SecondFilter:
    """Takes the refused measurements in, to see whether they fit the model among themselves.

    After a real disturbance the first filter is wrong by more than it believes, and on an unstable
    plant it would refuse every measurement for good. A forgery that decodes to noise never fits.
    """

    def __init__(self, kalman: VaryingFilter, agreement: float, trials: int) -> None:
        self._kalman, self._agreement = kalman, agreement
        self._running = np.zeros(trials, np.int64)  # for so many steps
        self._agreed: Counts = np.zeros(trials, np.int64)  # measurements in a row
        # Most refusals are single false alarms. So the work waits until one lasts long enough.
        self._waiting: deque[tuple[PastStep, Mask, Counts]] = deque(maxlen=AGREEING_STEPS)
        self.estimate = kalman.first_estimate()

    def follow(self, step: PastStep) -> Mask:
        """The trials in which `estimate`, now the next step's prior, is to be believed."""
        arrived = step.measurement.mask & self._kalman.has_reading(step.measurement.values)
        self._running = (self._running + 1) * np.where(arrived, step.refused, self._running > 0)
        self._waiting.append((copy(step), arrived, self._running))
        if self._running.max() < AGREEING_STEPS:
            return np.zeros(1, bool)
        while self._waiting:
            self._take(*self._waiting.popleft())
        believed: Mask = self._agreed >= AGREEING_STEPS
        self._running = self._running * ~believed
        return believed

    def _take(self, step: PastStep, arrived: Mask, running: Counts) -> None:
        kalman, y, goes_on = self._kalman, step.measurement.values, running > 1
        prior = kalman.where(goes_on, self.estimate, step.prior)
        innovation = kalman.innovate(prior, y, arrived & (running > 0))
        if (surprised := (g := innovation.evidence.g) > self._agreement).any():
            assert prior.covariance is not None
            surprise = np.where(surprised, np.minimum(g, _LARGEST_SURPRISE), 1)
            prior = Estimate(prior.mean, prior.covariance * surprise[:, None, None])
            innovation = kalman.innovate(prior, y, innovation.finite)
        assert step.applied is not None
        self.estimate = kalman.predict(
            kalman.update(prior, innovation, innovation.finite), step.applied
        )
        # Judged by the steady covariance, since a widened one would let anything fit.
        fits, before = (
            kalman.steady_statistic(prior.mean, y) <= self._agreement,
            self._agreed * goes_on,
        )
        self._agreed = np.where(arrived, (before + 1) * fits, before) * (running > 0)
