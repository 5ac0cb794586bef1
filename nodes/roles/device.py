"""The plant's node round a real device."""

from typing import Protocol

import numpy as np
from msgspec.structs import replace

from nodes.roles.node import Outgoing
from nodes.roles.plant import WallClockPlantNode
from protocol.bundle import Bundle
from protocol.messages import End, NodeState
from protocol.telemetry import Detail, PlantSignals
from sigmaloop.base.arrays import Array
from sigmaloop.base.errors import RunError
from sigmaloop.spec.modbus import register_map


class Rig(Protocol):
    """Each method raises `RunError` if the device fails it."""

    write_seconds: float
    confirmation: str | None

    def read(self) -> Array: ...

    def write(self, u: Array) -> Array: ...

    def make_safe(self) -> Array | None: ...


class DeviceNode(WallClockPlantNode):
    """It writes each command as soon as it is back. The I/O is the rig's, which it is handed."""

    def __init__(self, bundle: Bundle, rig: Rig) -> None:
        self._rig = rig
        super().__init__(bundle)
        self.detail = Detail(device=True)
        self._patience = register_map(self._part.modbus, 0, 0).patience_at(self._period)
        self._failing: dict[str, tuple[float, RunError]] = {}  # since when, and the last cause
        self._last_command_at: float | None = None
        self._written = np.full((1, self._inputs), np.nan)

    def on_end(self, end: End, now: float) -> Outgoing:
        super().on_end(end, now)
        if self._tripped:
            self.shut_down()
        return []

    def shut_down(self) -> None:
        if (safe := self._rig.make_safe()) is not None:
            self._written = safe[None]
            self.detail = replace(self.detail, safe=self._rig.confirmation)

    def _build_plant(self) -> None:
        """There is nothing to simulate."""

    def _run_down(self, now: float) -> None:
        """A device's shutdown is its `safe` input, which it has been given."""

    def _on_command(self, step: int, command: Array, now: float) -> Outgoing:
        self._last_command_at = now
        timed = len(self._latencies)
        super()._on_command(step, command, now)
        if self._applied is command:  # it came in time
            self._write(now)
        if len(self._latencies) > timed:  # a step is not over until the device has its command
            self._latencies[-1] += self._rig.write_seconds
        return []

    def _on_deadline(self, now: float) -> Outgoing:
        for what, (_, error) in list(self._failing.items()):  # one request may outlast patience
            self._bear(what, error, now)
        if now > (self._last_command_at or self._began) + self._patience:
            raise RunError(
                f"no command has come back for {self._patience:g} s, so a node is dead or stuck; "
                "if it is only slow, raise modbus.patience."
            )
        if self._missed and self._part.on_missing == "zero":
            self._applied = np.zeros_like(self._applied)
            self._write(now)
        return super()._on_deadline(now)

    def _measure(self, now: float) -> Array:
        """A sample that failed, or whose step has already passed, is missing and has no values."""
        self._y = np.full((1, self._part.model.p), np.nan)
        if now < self._began + (self._step + 1) * self._period:
            try:
                self._y = self._rig.read()[None]
                self._failing.pop("read", None)
                return self._y
            except RunError as error:
                self._bear("read", error, now)
        return self._y[:, :0]

    def _move(self) -> PlantSignals:
        unknown = np.full((1, self._part.model.n), np.nan)
        return PlantSignals(unknown, self._written, unknown, self._y * np.nan, self._y)

    def _after_sample(self) -> None:
        """There is no noise to draw, and no state to watch."""

    def _write(self, now: float) -> None:
        blind = "read" in self._failing
        if blind or self._tripped or self.state is not NodeState.RUNNING:
            return
        try:
            self._written = self._rig.write(self._applied[0])[None]
            self._failing.pop("write", None)
        except RunError as error:
            self._bear("write", error, now)

    def _bear(self, what: str, error: RunError, now: float) -> None:
        since, _ = self._failing.get(what, (now, error))
        self._failing[what] = since, error
        if now >= since + self._patience:
            raise RunError(f"{error}. Every {what} for {self._patience:g} s has failed.")
