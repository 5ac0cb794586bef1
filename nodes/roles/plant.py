"""The plant: physics, and the clock of the whole testbed."""

import math
from collections import OrderedDict
from collections.abc import Mapping
from functools import partial

import numpy as np
from msgspec.structs import replace

from nodes.roles.handshake import Laps, keying_through
from nodes.roles.node import Node, Outgoing
from protocol import wire
from protocol.bundle import Bundle
from protocol.messages import End, Hello, Keying, NodeState, Signal
from protocol.parts import PlantPart
from protocol.telemetry import LastPlantRow, PlantRow, PlantSignals, join_signals
from sigmaloop.base.arrays import Array, squared_norms
from sigmaloop.plant.dynamics import first_state, noise
from sigmaloop.simulation.assembly import build_plant
from sigmaloop.spec.truth import plan_plant

_DIVERGENCE_CHECKS = 16  # steps apart; the monitor ends the trace at the exact step
_STEPS_REMEMBERED = 1000  # to time the commands that come late


class PlantNode(Node):
    """In lock-step: it takes the next sample once the command for this one is back."""

    upstream = "actuator"

    def __init__(self, bundle: Bundle) -> None:
        super().__init__(bundle)
        self._part = part = bundle.part_as(PlantPart)
        self._sensors: Mapping[str, list[int] | slice] = part.sensors or {"sensor": slice(None)}
        self._build_plant()
        self._inputs = part.model.m
        self._period = bundle.clock.period
        self._step, self._last_step = 0, bundle.steps
        self._laps = Laps(bundle)
        self._tripped = False
        self._keying: Keying = {}
        self._applied = np.zeros((1, self._inputs)) + part.first_input
        self.due = -math.inf

    def wake(self, now: float) -> Outgoing:
        if self.state is not NodeState.WAITING:
            return self._on_deadline(now)
        self.due = now + self._laps.interval
        hello = self._laps.hello
        return [
            (sensor, replace(hello, keying=keying_through(sensor, hello.keying)))
            for sensor in self._sensors
        ]

    def on_hello(self, hello: Hello, now: float) -> Outgoing:
        if hello.lap != self._laps.hello.lap:  # an earlier lap's, which was sent more than once
            return []
        if hello.proof:
            self._began = now
            return self._sample(now)
        self._laps.begin_next(hello)
        return self.wake(now)

    def on_signal(self, signal: Signal, now: float) -> Outgoing:
        if self.state is not NodeState.RUNNING:
            return []
        if signal.keying:
            self._keying = self._keying | signal.keying
        try:
            command = wire.to_signal(signal.values, self._inputs)
        except wire.WireError:  # a restarted actuator sends no values until it is keyed
            return []
        return self._on_command(signal.step, command, now)

    def on_end(self, end: End, now: float) -> Outgoing:
        """The actuator has tripped, so the step in progress is the last."""
        if self.state is NodeState.RUNNING:
            self._tripped, self._last_step = True, self._step + 1
        return []

    def _on_command(self, step: int, command: Array, now: float) -> Outgoing:
        if step != self._step:
            return []
        self._applied = command
        if now >= (paced := self.last_progress + self._period):
            return self._advance(now, False, [])
        self.due = paced
        return []

    def _on_deadline(self, now: float) -> Outgoing:
        return self._advance(now, False, [])

    def _advance(self, now: float, missed: bool, latencies: list[float]) -> Outgoing:
        signals = self._move()  # a step in which the plant fails has no row
        self.rows.append(partial(_row, self._step, signals, missed, latencies, self._tripped))
        self._step += 1
        if self._step < self._last_step:
            return self._sample(now)
        end = End(self.role, self._step, b"")
        if self._tripped:
            self._run_down(now)
        self.finish()
        self.due = math.inf
        self.detail = replace(self.detail, steps=self._step, seconds=now - self._began)
        return [(sensor, end) for sensor in self._sensors]

    def _run_down(self, now: float) -> None:
        """The ring has no part in a shutdown, so its steps wait for nothing."""
        if not (shutdown := self._part.shutdown):
            return
        self._applied, self._last_step = shutdown.input[None], self._step + shutdown.steps
        while self._step < self._last_step:
            self._measure(now)
            self.rows.append(partial(_row, self._step, self._move(), False, [], False))
            self._after_sample()
            self._step += 1

    def _sample(self, now: float) -> Outgoing:
        y, keying = self._measure(now), self._keying
        for sensor, outputs in self._sensors.items():
            values = wire.from_signal(y[:, outputs]) if y.size else b""
            yield sensor, Signal(self._step, values, keying and keying_through(sensor, keying))
        self._keying, self.due = {}, math.inf
        self.progress(now)
        self._after_sample()

    def _build_plant(self) -> None:
        part = self._part
        plan = plan_plant(part.model, part.x0, part.truth)
        self._plant = build_plant(plan, first_state(plan, [part.noise_key]), [part.noise_key])
        self._noise = noise(plan.dynamics, [part.noise_key])
        self._next_noise = next(self._noise)
        self._limit = plan.divergence_limit**2

    def _measure(self, now: float) -> Array:
        self._w, self._v = self._next_noise
        self._y = self._plant.measure(self._v)
        return self._y

    def _move(self) -> PlantSignals:
        """Gives the signals of the step that this ends."""
        signals = PlantSignals(self._plant.x, self._applied, self._w, self._v, self._y)
        self._plant.advance(self._applied, self._w)
        return signals

    def _after_sample(self) -> None:
        self._next_noise = next(self._noise)
        if not (self._step % _DIVERGENCE_CHECKS or squared_norms(self._plant.x)[0] <= self._limit):
            self._last_step = self._step + 1


class WallClockPlantNode(PlantNode):
    """It takes a sample every period, whatever has come back."""

    def __init__(self, bundle: Bundle) -> None:
        super().__init__(bundle)
        self._missed = True
        self._sent_at: OrderedDict[int, float] = OrderedDict()
        self._latencies: list[float] = []

    def _on_command(self, step: int, command: Array, now: float) -> Outgoing:
        if step in self._sent_at:
            self._latencies.append(now - self._sent_at.pop(step))
        if step == self._step and now <= self.due:
            self._applied, self._missed = command, False
        return []

    def _on_deadline(self, now: float) -> Outgoing:
        missed, latencies = self._missed, self._latencies
        self._missed, self._latencies = True, []
        if missed and self._part.on_missing == "zero":
            self._applied = np.zeros_like(self._applied)
        return self._advance(now, missed, latencies)

    def _sample(self, now: float) -> Outgoing:
        yield from super()._sample(now)
        self.due = self._began + (self._step + 1) * self._period
        self._sent_at[self._step] = now
        if len(self._sent_at) > _STEPS_REMEMBERED:
            self._sent_at.popitem(last=False)


def _row(
    step: int, signals: PlantSignals, missed: bool, latencies: list[float], tripped: bool
) -> PlantRow:
    fields = step, join_signals(signals), missed, latencies
    return LastPlantRow(*fields, tripped) if tripped else PlantRow(*fields)
