"""Filter, detectors and controller: from measurement packets to a command."""

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sigmaloop.arrays import Array, Mask, apply, square_root
from sigmaloop.codes.base import Code, readable
from sigmaloop.codes.fixed import Uncoded
from sigmaloop.detectors.base import Detector
from sigmaloop.experiment import EstimatorPlan, Faults
from sigmaloop.keystream import gaussian
from sigmaloop.loop.actuator import Actuator
from sigmaloop.loop.kalman import Belief, Correction, KalmanFilter
from sigmaloop.loop.packets import Flags, Packet, Tally, choose, merge
from sigmaloop.loop.receiver import Arrival, LinkReport, Receiver

Keys = Callable[[str], Sequence[bytes]]  # from a purpose to its key in each trial


class Reading(NamedTuple):
    """The newest measurement of a step, and what the detectors made of it. NaN without one."""

    measured: Tally  # the step at which it was taken, or −1
    received: Array
    z: Array
    statistics: list[Array]
    alarms: list[Mask]  # raised by any measurement that arrived in this step


class Decision(NamedTuple):
    xhat: Array
    u: Array
    reading: Reading
    link: LinkReport


@dataclass(slots=True)
class _Moment:
    """A recent step, kept so that a late measurement can be put in its place."""

    prior: Belief
    applied: Array
    measurement: Packet | None = None


class Estimator:
    def __init__(self, plan: EstimatorPlan, code: Code, keys: Keys, trials: int) -> None:
        model = self._model = plan.model
        self._trials = trials
        faulty = plan.link.faults != Faults()
        self.receiver = Receiver(plan.link, code, keys("sensor faults") if faulty else ())
        self._filter = KalmanFilter(model)
        self._belief = self._filter.first_belief(trials)
        self._moments: deque[_Moment] = deque(maxlen=plan.link.faults.window + 1)
        self._detectors: list[Detector] = [blueprint.build() for blueprint in plan.detectors]
        for detector in self._detectors:
            detector.prepare(model, trials)
        self._feedforward = model.feedforward if model.feedforward.any() else None
        self._limited = bool(np.isfinite([model.u_min, model.u_max]).any())
        self._watermark = None
        if model.watermark.any():
            self._watermark = gaussian(keys("watermark"), square_root(model.watermark))
        self._holds = plan.actuator.on_missing == "hold"
        self._applied = np.zeros((trials, model.m), order="F")
        self._echo = _echo(plan, keys, trials)
        self._untested: list[tuple[Packet, Correction]] = []
        self._nothing = np.full((trials, model.p), np.nan)

    def forget(self) -> None:
        """Start again in the middle of a run, knowing nothing of the state."""
        self._belief = self._filter.vague_belief(self._trials)
        self._moments.clear()

    def decide(self, step: int, packets: Sequence[Packet]) -> Array:
        """The step's command, as soon as it can be had. `conclude` must follow."""
        arrivals = self.receiver.accept(step, packets)
        if self._moments.maxlen == 1 and arrivals:
            packet, y = arrivals[0]
            correction = self._filter.correct(self._belief, y, packet.present)
            self._belief, self._untested = correction.belief, [(packet, correction)]
        else:
            self._refilter(step, arrivals)
        self._step, self._u = step, self._command(step, self._belief.mean)
        return self._u

    def conclude(self, *, sent: bool = True) -> Decision:
        """Run the detectors and predict. `sent` is False if the command was too late to go out."""
        step, u, xhat = self._step, self._u, self._belief.mean
        reading: Reading | None = None
        missing: Flags = True
        for packet, correction in self._untested:
            reading, missing = self._test(packet, correction, reading, missing)
        if self._echo:
            self._applied, _ = self._echo.step(step, [Packet(step, u)] if sent else [])
        elif sent or not self._holds:
            self._applied = u if sent else np.zeros_like(u)
        if self._moments:
            self._moments[-1].applied = self._applied
        self._belief = self._filter.predict(self._belief, self._applied)
        for detector in self._detectors:
            detector.advance(self._applied)
        return Decision(xhat, u, reading or self._no_reading(), self.receiver.report(missing))

    def _refilter(self, step: int, arrivals: list[Arrival]) -> None:
        """Run the filter again from the oldest arrival: the estimate is as if none were late."""
        self._moments.append(_Moment(self._belief, self._applied))
        new = {step - arrival.packet.step: arrival for arrival in arrivals}
        oldest = max((age for age in new if age < len(self._moments)), default=0)
        belief = self._moments[-1 - oldest].prior
        self._untested = []
        for age in range(oldest, -1, -1):
            moment = self._moments[-1 - age]
            moment.prior = belief
            if age in new:
                packet, y = new[age]
                moment.measurement = merge(moment.measurement, packet._replace(values=y))
            _, y, present = moment.measurement or (0, self._nothing, np.zeros(1, bool))
            correction = self._filter.correct(belief, y, present)
            if age in new:
                self._untested.append((new[age].packet, correction))
            belief = correction.belief
            if age:
                belief = self._filter.predict(belief, moment.applied)
        self._belief = belief

    def _test(
        self, packet: Packet, correction: Correction, earlier: Reading | None, missing: Flags
    ) -> tuple[Reading, Flags]:
        """Put a newly arrived measurement to the detectors."""
        evidence, detectors = correction.evidence, self._detectors
        received = readable(packet.values, self._model.p)
        if correction.used is None and packet.present is None and earlier is None:
            statistics = [detector.statistic(evidence) for detector in detectors]
            alarms = [each.alarms(value) for each, value in zip(detectors, statistics, strict=True)]
            return Reading(packet.step, received, evidence.z, statistics, alarms), False
        finite = packet.mask if correction.finite is None else packet.mask & correction.finite
        used = packet.mask if correction.used is None else packet.mask & correction.used
        self.receiver.reject(packet.mask & ~used)
        earlier = earlier or self._no_reading()
        statistics, alarms = [], []
        for index, detector in enumerate(detectors):
            memory = detector.memory
            statistic = detector.statistic(evidence)
            detector.memory = np.where(used, detector.memory.T, memory.T).T
            statistics.append(np.where(finite, statistic, earlier.statistics[index]))
            alarms.append(earlier.alarms[index] | (finite & detector.alarms(statistic)))
        measured = np.where(finite, packet.step, earlier.measured)
        received, z = (
            choose(finite, received, earlier.received),
            choose(finite, evidence.z, earlier.z),
        )
        return Reading(measured, received, z, statistics, alarms), missing & ~used

    def _no_reading(self) -> Reading:
        count, nothing = len(self._detectors), self._nothing
        quiet = np.zeros(self._trials, bool)
        return Reading(-1, nothing, nothing, [nothing[:, 0]] * count, [quiet] * count)

    def _command(self, step: int, xhat: Array) -> Array:
        model = self._model
        u = apply(model.L, xhat)
        if self._feedforward is not None:
            u += self._feedforward
        if self._watermark:
            u += self._watermark(step)
        return np.clip(u, model.u_min, model.u_max) if self._limited else u


def _echo(plan: EstimatorPlan, keys: Keys, trials: int) -> Actuator | None:
    """Acknowledgements, modelled as a copy of the actuator that suffers the same faults."""
    link = plan.actuator.link
    if not plan.acknowledged or replace(link.faults, float32=False) == Faults():
        return None
    return Actuator(plan.actuator, Uncoded(), keys("actuator faults"), trials)
