"""From command packets to the input that drives the plant."""

from collections.abc import Sequence

import numpy as np

from sigmaloop.arrays import Array
from sigmaloop.codes.base import Code
from sigmaloop.experiment import ActuatorPlan
from sigmaloop.loop.packets import Flags, Packet, Tally, choose
from sigmaloop.loop.receiver import ALL_WELL, LinkReport, Receiver

_LEAP = 1e3


class Actuator:
    """Applies the newest sane command; without one, holds its input or zeroes it."""

    def __init__(
        self, plan: ActuatorPlan, code: Code, fault_keys: Sequence[bytes], trials: int
    ) -> None:
        self.receiver = Receiver(plan.link, code, fault_keys)
        self._plan = plan
        self._prompt = not plan.link.faults.window
        self._limited = bool(np.isfinite([plan.u_min, plan.u_max]).any())
        self._ordinary = np.minimum(plan.gate, plan.absurd)
        self._surely_ordinary = float(self._ordinary.min(initial=np.inf)) ** 2
        self._applied = self._rest = np.zeros((trials, plan.link.width), order="F")
        self._newest: Tally = -1

    def step(self, step: int, packets: Sequence[Packet]) -> tuple[Array, LinkReport]:
        plan = self._plan
        applied = self._applied if plan.on_missing == "hold" else self._rest
        if not plan.link.width:
            return applied, ALL_WELL
        missing: Flags = True
        suspect: Flags = False
        for packet, command in self.receiver.accept(step, packets):
            if self._prompt and packet.present is None and self._is_ordinary(command):
                applied, missing = command, False
                continue
            size = abs(command)
            # Only a leap is absurd: a command that has grown step by step is the loop's own affair.
            largest = np.maximum(plan.absurd, _LEAP * abs(self._applied).max(axis=1)[:, None])
            usable = packet.mask & (size <= largest).all(axis=1)
            suspect = suspect | (usable & (size > plan.gate).any(axis=1))
            self.receiver.reject(packet.mask & ~usable)
            newer = usable & (packet.step > self._newest)
            applied = choose(newer, command, applied)
            self._newest = np.where(newer, packet.step, self._newest)
            missing = missing & ~newer
        self._applied = np.clip(applied, plan.u_min, plan.u_max) if self._limited else applied
        return self._applied, self.receiver.report(missing, suspect)

    def _is_ordinary(self, command: Array) -> bool:
        if len(command) == 1 and np.vdot(command, command) <= self._surely_ordinary:
            return True
        return bool((abs(command) <= self._ordinary).all())
