"""From command packets to the input that drives the plant."""

from collections.abc import Sequence
from math import hypot

import numpy as np

from sigmaloop.base.arrays import Array, choose, saturation
from sigmaloop.base.keystream import Keys
from sigmaloop.link.codes.base import Code
from sigmaloop.link.packets import Count, Flags, Packet
from sigmaloop.link.receiver import ALL_WELL, Arrival, LinkReport, receiver_for
from sigmaloop.spec.experiment import ActuatorPlan

_LARGEST_JUMP = 1e3  # times the last input


class Actuator:
    """Applies the newest plausible command. Without one, it holds its input or zeroes it."""

    def __init__(self, plan: ActuatorPlan, code: Code, keys: Keys, trials: int) -> None:
        self.receiver = receiver_for(plan.link, code, lambda: keys("actuator faults"))
        self._plan = plan
        self._saturate = saturation(plan.u_min, plan.u_max)
        # A command within these bounds is neither rejected nor past the gate.
        self._bounds = np.minimum(plan.gate, plan.absurd)
        self._smallest_bound = float(self._bounds.min(initial=np.inf))
        self._in_bounds = self._one_in_bounds if trials == 1 else self._all_in_bounds
        self._rest = np.zeros((trials, plan.link.width), order="F")
        self._applied = self._rest + plan.first_input
        self._newest: Count = -1

    def step(self, step: int, packets: Sequence[Packet]) -> tuple[Array, LinkReport]:
        arrivals = self.receiver.accept(step, packets)
        if len(arrivals) == 1:
            packet, command = arrivals[0]
            if packet.present is None and self._in_bounds(command):
                self._applied = self._saturate(command)
                return self._applied, self.receiver.report(False)
        return self._choose_among(arrivals)

    def _choose_among(self, arrivals: list[Arrival]) -> tuple[Array, LinkReport]:
        plan = self._plan
        applied = self._applied if plan.on_missing == "hold" else self._rest
        missing: Flags = True
        past_gate: Flags = False
        # Reject a command only if it is far larger than the last one: a runaway loop is a result.
        largest = np.maximum(plan.absurd, _LARGEST_JUMP * abs(self._applied).max(axis=1)[:, None])
        for packet, command in arrivals:
            size = abs(command)
            usable = packet.mask & (size <= largest).all(axis=1)
            past_gate = past_gate | (usable & (size > plan.gate).any(axis=1))
            self.receiver.reject(packet.mask & ~usable)
            newer = usable & (packet.step > self._newest)
            applied = choose(newer, command, applied)
            self._newest = np.where(newer, packet.step, self._newest)
            missing = missing & ~newer
        self._applied = self._saturate(applied)
        return self._applied, self.receiver.report(missing, past_gate)

    def _all_in_bounds(self, command: Array) -> bool:
        return bool((abs(command) <= self._bounds).all())

    def _one_in_bounds(self, command: Array) -> bool:
        """Python's own numbers are quicker than NumPy's for so few."""
        return hypot(*command.tolist()[0]) <= self._smallest_bound or self._all_in_bounds(command)


class _NoActuator(Actuator):
    """A plant with no input expects no command, so it misses none."""

    def step(self, step: int, packets: Sequence[Packet]) -> tuple[Array, LinkReport]:
        return self._rest, ALL_WELL


def actuator_for(plan: ActuatorPlan, code: Code, keys: Keys, trials: int) -> Actuator:
    return (Actuator if plan.link.width else _NoActuator)(plan, code, keys, trials)
