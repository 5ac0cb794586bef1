"""Waiting until every device's envelope of a step has come, or has had its time."""

import math
from collections.abc import Iterable
from typing import NamedTuple

from protocol.messages import Envelope, Role
from sigmaloop.spec.experiment import Clock

_PATIENCE = 1 / 3  # of a period. The attacker may wait so long too, and a command is still in time.


class Gathered(NamedTuple):
    step: int
    envelopes: dict[Role, Envelope]


class Gathering:
    """On the wall clock, a device that sent nothing for the last step is not waited for."""

    def __init__(self, sensors: Iterable[Role], clock: Clock) -> None:
        self._awaited, self._envelopes = set(sensors), dict[Role, Envelope]()
        self._patience = _PATIENCE * clock.period if clock.real_time else math.inf
        self.step = 0  # the first that can still be joined
        self.due = math.inf  # when to `release`

    def takes(self, envelope: Envelope) -> bool:
        return envelope.step >= self.step + (envelope.origin in self._envelopes)

    def add(self, envelope: Envelope, now: float) -> list[Gathered]:
        """The steps that this envelope, which it `takes`, completes or overtakes."""
        ready = self.release() if envelope.step > self.step else []
        if not self._envelopes:
            self.step, self.due = envelope.step, now + self._patience
        self._envelopes[envelope.origin] = envelope
        return ready + self.release() if self._awaited <= self._envelopes.keys() else ready

    def came_late(self, sensor: Role) -> None:
        self._awaited.add(sensor)

    def release(self) -> list[Gathered]:
        if not self._envelopes:
            return []
        gathered = Gathered(self.step, self._envelopes)
        if self._patience < math.inf:
            self._awaited = set(self._envelopes)
        self._envelopes, self.step, self.due = {}, self.step + 1, math.inf
        return [gathered]
