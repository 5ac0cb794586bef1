"""Joining the bank to the devices' links and to the trip rule."""

from collections.abc import Sequence

import numpy as np

from sigmaloop.base.arrays import Array, Mask
from sigmaloop.defender.alarms import Reading
from sigmaloop.defender.estimators.bank.estimator import Bank
from sigmaloop.defender.estimators.tracker import EstimatorTracker
from sigmaloop.defender.kalman import Estimate
from sigmaloop.link.packets import Flags, any_raised
from sigmaloop.link.receiver import Arrival, LinkReport


class BankTracker(EstimatorTracker):
    """Leaving a device out is an alarm. Only a step that no filter fits counts towards a trip."""

    _estimator: Bank
    _link: LinkReport

    def correct(self, step: int, arrivals: list[Arrival]) -> Reading:
        bank, before = self._estimator, self._estimator.left_out
        reading = super().correct(step, arrivals)
        left_out = bank.left_out
        self.isolated = (left_out << np.arange(left_out.shape[1], dtype=np.uint64)).sum(axis=1)
        if (raised := (left_out & ~before).any(axis=1) | bank.lost).any():
            self._link = self._link._replace(alarm=self._link.alarm | raised)
        return reading

    def output(self, arrivals: list[Arrival], reading: Reading) -> Array:
        believed = self._estimator.heard & ~self._estimator.lost[:, None]
        self._trusted = np.where(believed, self._trusted, np.nan)
        return super().output(arrivals, reading)

    def report(self, reading: Reading) -> LinkReport:
        return self._link

    def towards_a_trip(
        self, link: LinkReport, reading: Reading
    ) -> tuple[LinkReport, Sequence[Flags]]:
        bank = self._estimator
        return LinkReport(alarm=bank.lost, fault=bank.lost & bank.faulty.any(axis=1)), ()

    def _before_update(self, missing: Mask) -> None:
        bank, self._link = self._estimator, self._receiver.report(missing)
        bank.faulty = np.zeros_like(bank.faulty)
        for outputs, report in zip(bank.devices.values(), self._link.devices, strict=False):
            if any_raised(report.fault):
                bank.faulty[:, outputs] = np.reshape(report.fault, (-1, 1))

    def _expected(self, y: Array) -> tuple[Estimate, Array]:
        """By the filter in use as the step begins, so the detectors see a lie start."""
        return self._estimator.prior, np.where(self._estimator.heard, y, np.nan)
