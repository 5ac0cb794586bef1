"""The plant: physics, and the clock of the whole testbed."""

import math
from collections import OrderedDict
from dataclasses import dataclass
from typing import Any

import numpy as np

from nodes.node import Node, Outgoing
from protocol.bundle import Bundle
from protocol.messages import VERSION, End, Hello, Keying, Signal
from protocol.wire import from_signal, to_signal
from sigmaloop.arrays import Array, squared_norms
from sigmaloop.errors import RunError
from sigmaloop.experiment import OnMissing
from sigmaloop.loop.physics import Noise, Physics, divergence_limit
from sigmaloop.model import Model

_KEYING_LAPS = 8  # two are needed when nobody interferes
_FIRST_RESEND, _RESEND = 0.05, 1.0  # seconds
_STEPS_A_LOOK = 16  # at whether the state has run away
_STEPS_REMEMBERED = 1000  # to time the commands that come late


@dataclass(frozen=True)
class PlantPart:
    model: Model
    x0: Array | None
    noise_key: bytes
    on_missing: OnMissing


class PlantNode(Node):
    role = "plant"
    upstream = "actuator"

    def __init__(self, bundle: Bundle) -> None:
        super().__init__(bundle)
        part = self._part = bundle.part_as(PlantPart)
        self._noise = Noise(part.model, [part.noise_key])
        self._physics = Physics(part.model, self._noise.first_state(part.x0))
        self._limit = divergence_limit(part.model) ** 2
        self._real_time, self._period = bundle.clock.real_time, bundle.clock.period
        self._lap = 1
        self._keying: Keying = {}
        self._step, self._inputs, self._diverged = 0, part.model.m, False
        self._next_noise = self._noise.at(0)
        self._command: Array | None = None
        self._applied = self._rest = np.zeros((1, part.model.m))
        self._sent_at: OrderedDict[int, float] = OrderedDict()
        self._latencies: list[float] = []
        self.due = -math.inf

    def wake(self, now: float) -> Outgoing:
        if self.state == "waiting":
            self.due = now + (_FIRST_RESEND if self._lap == 1 else _RESEND)
            hello = Hello(self.role, VERSION, self.bundle.session, self._lap, b"", self._keying)
            return [("sensor", hello)]
        return self._advance(now)

    def on_hello(self, hello: Hello, now: float) -> Outgoing:
        if hello.lap != self._lap:
            return []
        if hello.proof:
            self._began, self._keying = now, {}
            return self._sample(now)
        if self._lap == _KEYING_LAPS:
            raise RunError(
                f"the key exchange was lost or tampered with {_KEYING_LAPS - 1} times, so nothing "
                "was sent; whatever stands in the attacker's place must forward `keying` unchanged."
            )
        self._lap += 1
        self._keying = hello.keying
        return self.wake(now)

    def on_signal(self, signal: Signal, now: float) -> Outgoing:
        if self.state != "running":
            return []
        if signal.keying:
            self._keying = self._keying | signal.keying
        # A restarted actuator sends no values until it is keyed, which raises here.
        command = to_signal(signal.values, self._inputs)
        if self._real_time:
            if signal.step in self._sent_at:
                self._latencies.append(now - self._sent_at.pop(signal.step))
            if signal.step == self._step and now <= self.due:
                self._command = command
        elif signal.step == self._step:
            self._command = command
            if now >= self.last_progress + self._period:
                return self._advance(now)
            self.due = self.last_progress + self._period
        return []

    def telemetry(self, *row: Any) -> tuple[Any, ...]:
        step, signals, missed, latencies = row
        return step, b"".join(map(from_signal, signals)), missed, latencies

    def _advance(self, now: float) -> Outgoing:
        missed = self._command is None
        if self._command is not None:
            self._applied, self._command = self._command, None
        elif self._part.on_missing == "zero":
            self._applied = self._rest
        step, signals = self._step, (self._physics.x, self._applied, self._w, self._v, self._y)
        self._physics.advance(self._applied, self._w)
        self._step += 1
        if self._step == self.bundle.steps or self._diverged:
            self.state, self.due = "finished", math.inf
            self.detail |= {"steps": self._step, "seconds": now - self._began}
            yield "sensor", End(self.role, self._step, b"")
        else:
            yield from self._sample(now)
        self.rows.append((step, signals, missed, self._latencies))
        self._latencies = []

    def _sample(self, now: float) -> Outgoing:
        self._w, self._v = self._next_noise
        self._y = self._physics.measure(self._v)
        keying, self._keying = self._keying, {}
        yield "sensor", Signal(self._step, from_signal(self._y), keying)
        self.progress(now)
        self._next_noise = self._noise.at(self._step + 1)
        if not self._step % _STEPS_A_LOOK:  # the monitor ends the trace at the exact step
            self._diverged = not squared_norms(self._physics.x)[0] <= self._limit
        self.due = math.inf
        if self._real_time:
            self.due = self._began + (self._step + 1) * self._period
            self._sent_at[self._step] = now
            if len(self._sent_at) > _STEPS_REMEMBERED:
                self._sent_at.popitem(last=False)


if __name__ == "__main__":
    from nodes.main import main

    main("plant")
