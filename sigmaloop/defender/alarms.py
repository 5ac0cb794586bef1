"""Putting a measurement to the detectors, and the alarm of a whole step."""

from collections.abc import Sequence

import numpy as np

from sigmaloop.base.arrays import Array, Mask, choose
from sigmaloop.base.records import StepRecord
from sigmaloop.defender.detectors.base import Detector, Evidence
from sigmaloop.defender.kalman import Innovation
from sigmaloop.link.codes.base import readable
from sigmaloop.link.packets import Count, Flags, Packet, either
from sigmaloop.link.receiver import LinkReport
from sigmaloop.spec.component import overrides
from sigmaloop.spec.model import Model


class Reading(StepRecord):
    """The newest measurement of a step, and what the detectors made of it. NaN without one."""

    measured: Count  # the step at which it was taken, or −1
    received: Array  # its payload
    z: Array
    statistics: list[Array]
    alarms: list[Mask]  # raised by any measurement that arrived in this step
    missing: Flags  # no measurement that arrived in this step was usable
    discarded: Flags = False  # one was kept out of the filter, because it alarmed


class DetectorBank:
    """All of a scenario's detectors, side by side."""

    def __init__(self, detectors: Sequence[Detector], model: Model, trials: int) -> None:
        self._detectors, self._width = detectors, model.p
        for detector in detectors:
            detector.prepare(model, trials)
        self._first_memories = [detector.memory for detector in detectors]
        self.followers = [each for each in detectors if overrides(each, Detector, "advance")]
        nothing, quiet = np.full((trials, model.p), np.nan), np.zeros(trials, bool)
        count = len(detectors)
        self.no_reading = Reading(
            -1, nothing, nothing, [nothing[:, 0]] * count, [quiet] * count, True
        )

    def forget(self, trials: Mask) -> None:
        """Let the detectors begin again in those trials."""
        for detector, first in zip(self._detectors, self._first_memories, strict=True):
            if np.shape(first) == np.shape(detector.memory):  # a plug-in's may grow
                detector.memory = np.where(trials, first.T, detector.memory.T).T

    def test(self, packet: Packet, evidence: Evidence) -> Reading:
        """Test the step's only measurement, which every trial has."""
        statistics, alarms = [], []
        for detector in self._detectors:
            statistics.append(statistic := detector.statistic(evidence))
            alarms.append(detector.alarms(statistic))
        received = readable(packet.values, self._width)
        return Reading(packet.step, received, evidence.z, statistics, alarms, False)

    def test_some(self, packet: Packet, innovation: Innovation, earlier: Reading) -> Reading:
        """Test one more measurement of the step, in the trials that `packet` is present in."""
        finite, usable = packet.mask & innovation.finite, packet.mask & innovation.plausible
        memories = [detector.memory for detector in self._detectors]
        now = self.test(packet, innovation.evidence)
        for detector, memory in zip(self._detectors, memories, strict=True):
            if detector.memory is not memory:
                detector.memory = np.where(usable, detector.memory.T, memory.T).T
        statistics = zip(now.statistics, earlier.statistics, strict=True)
        alarms = zip(now.alarms, earlier.alarms, strict=True)
        return Reading(
            measured=np.where(finite, packet.step, earlier.measured),
            received=choose(finite, now.received, earlier.received),
            z=choose(finite, now.z, earlier.z),
            statistics=[np.where(finite, new, old) for new, old in statistics],
            alarms=[old | (finite & new) for new, old in alarms],
            missing=earlier.missing & ~usable,
        )


def step_alarm(reading: Reading, *links: LinkReport) -> tuple[Flags, Flags]:
    """Whether any detector or any of these links raised an alarm, and whether a link did."""
    from_links = either(link.alarm for link in links)
    return either([*reading.alarms, from_links]), from_links
