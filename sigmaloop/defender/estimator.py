"""Receiver, filter, detectors and controller: from measurement packets to a command."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sigmaloop.base.arrays import Array, choose
from sigmaloop.base.keystream import Keys
from sigmaloop.base.records import StepRecord
from sigmaloop.defender.actuator import actuator_for
from sigmaloop.defender.alarms import DetectorBank, Reading, step_alarm
from sigmaloop.defender.controller import controller_for
from sigmaloop.defender.detectors.base import Detector
from sigmaloop.defender.extended import ExtendedFilter
from sigmaloop.defender.kalman import VaryingFilter
from sigmaloop.defender.screening import ScreeningTracker
from sigmaloop.defender.tracker import LateTracker, Tracker
from sigmaloop.defender.trip import Counter
from sigmaloop.link.codes.base import Code
from sigmaloop.link.codes.fixed import Uncoded
from sigmaloop.link.packets import Flags, Packet
from sigmaloop.link.quantisation import rounded
from sigmaloop.link.receiver import Arrival, LinkReport, receiver_for
from sigmaloop.spec.experiment import EstimatorPlan, Faults
from sigmaloop.theory.motion import Motion


class Decision(StepRecord):
    xhat: Array
    u: Array
    reading: Reading
    link: LinkReport
    halted: Flags = False  # the trip rule has been met, so `u` is not to be sent


class Estimator:
    """Each step is `decide`, then `advance`, which the command need not wait for."""

    arrivals: list[Arrival]  # of the latest step
    decision: Decision

    def __init__(
        self,
        plan: EstimatorPlan,
        code: Code,
        detectors: Sequence[Detector],
        keys: Keys,
        trials: int,
        motion: Motion | None = None,
    ) -> None:
        """With `motion`, the filter is the extended one."""
        model, window = plan.model, plan.link.faults.window
        self.receiver = receiver_for(plan.link, code, lambda: keys("sensor faults"))
        self._detectors = DetectorBank(detectors, model, trials)
        self._kalman = (
            ExtendedFilter(model, trials, motion) if motion else VaryingFilter(model, trials)
        )
        parts = self._kalman, self._detectors, self.receiver
        self._tracker = LateTracker(*parts, window) if window else Tracker(*parts)
        if plan.screening:
            self._tracker = ScreeningTracker(*parts, window, plan.screening)
        self._trip = Counter(plan.actuator.trip, trials) if plan.actuator.trip else None
        self._converter = plan.actuator.link.converter
        self._controller = controller_for(model, keys, trials)
        self._rest = np.zeros((trials, model.m), order="F")
        self._applied = self._rest + plan.actuator.first_input
        self._holds = plan.actuator.on_missing == "hold"
        # Acknowledgements are modelled by a copy of the actuator that suffers the same faults.
        self._echo = None
        if plan.acknowledged and replace(plan.actuator.link.faults, float32=False) != Faults():
            self._echo = actuator_for(plan.actuator, Uncoded(), keys, trials)

    def forget(self) -> None:
        """Start again in the middle of a run, knowing nothing of the state."""
        self._tracker.forget()

    def decide(self, step: int, packets: Sequence[Packet]) -> Decision:
        """Test and filter what has arrived, and only then work out the command."""
        arrivals = self.receiver.accept(step, packets)
        reading = self._tracker.correct(step, arrivals)
        link, xhat = self.receiver.report(reading.missing), self._tracker.mean
        u = self._controller.command(step, xhat, lambda: self._output(arrivals, reading))
        if self._converter:  # the filter must know the command as the actuator will
            u = rounded(self._converter, u)
        halted = self._trip.note(step_alarm(reading, link)[0]) if self._trip else False
        self.arrivals, self.decision = arrivals, Decision(xhat, u, reading, link, halted)
        return self.decision

    def advance(self, step: int, sent: Array | None) -> None:
        """Predict the next step. `sent` is the command, or None if it was too late to go out."""
        if self._echo:
            self._applied, _ = self._echo.step(step, [] if sent is None else [Packet(step, sent)])
        elif sent is not None:
            self._applied = sent
        elif not self._holds:
            self._applied = self._rest
        self._tracker.predict(self._applied)
        for detector in self._detectors.followers:
            detector.advance(self._applied)

    def _output(self, arrivals: list[Arrival], reading: Reading) -> Array:
        """The step's newest measurement. Without one to trust, the filter's own idea of it."""
        y = self._kalman.steady.output(self._tracker.mean)
        trusted = np.logical_not(reading.missing | reading.discarded)
        for packet, signal in arrivals:
            y = choose(packet.mask & trusted & (reading.measured == packet.step), signal, y)
        return y
