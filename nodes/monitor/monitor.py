"""The monitor: hears every trusted node, and says nothing back."""

import math

from nodes.monitor.recording.device import DeviceRecorder
from nodes.monitor.recording.join import Columns, Join
from nodes.monitor.recording.recorder import Recorder
from nodes.roles.handshake import FOREIGN
from protocol.bundle import Bundle
from protocol.messages import NodeState
from protocol.parts import MonitorPart
from protocol.telemetry import Telemetry
from sigmaloop.spec.component import Table

_CLOSING_WAIT = 1.5  # seconds after the plant has finished, for the others' last telemetry


class Monitor:
    """Takes telemetry and the time, and gives rows of the trace. It does no I/O."""

    def __init__(self, bundle: Bundle) -> None:
        self.bundle = bundle
        self.part = bundle.part_as(MonitorPart)
        self.recorder = Recorder(self.part.experiment)
        self.join = Join(self.part.experiment)
        roles = self.join.latest
        self.states: dict[str, NodeState | None] = dict.fromkeys(roles)  # None: never heard
        self.last_heard: dict[str, float] = dict.fromkeys(roles, -math.inf)
        self.refusal: str | None = None
        self.failure: str | None = None
        self._last_progress = math.inf
        self._steps_run: int | None = None  # known once the plant has finished
        self._seconds = 0.0
        self._safe_input: Table = {}

    @property
    def started(self) -> bool:
        return self._last_progress < math.inf

    @property
    def on_device(self) -> bool:
        """Only the plant's node is told of a device, so this is known once that has been heard."""
        return isinstance(self.recorder, DeviceRecorder)

    @property
    def closing(self) -> bool:
        return self._steps_run is not None

    def receive(self, telemetry: Telemetry, now: float) -> None:
        role, state = telemetry.origin, telemetry.state
        if telemetry.session != self.bundle.session or role not in self.states:
            self.refusal = FOREIGN.format(peer="a node")
            return
        if telemetry.detail.device and not self.on_device:
            self.recorder = DeviceRecorder(self.part.experiment)
        if telemetry.detail.safe:
            self._safe_input = {"safe_input": telemetry.detail.safe}
        self.states[role], self.last_heard[role] = state, now
        if telemetry.rows or (state is not NodeState.WAITING and not self.started):
            self._last_progress = now
        restartable = self.bundle.clock.real_time and role != "plant" and not self.on_device
        if state is NodeState.FAILED:
            self.failure = self.failure or f"the {role} failed: {telemetry.detail.reason}"
        elif state is NodeState.STOPPED and not restartable:
            self.failure = self.failure or f"the {role} was stopped."
        elif state is NodeState.FINISHED and role == "plant":
            self._steps_run, self._seconds = telemetry.detail.steps, telemetry.detail.seconds or 0.0
        self.join.add(role, telemetry.rows)

    def release(self, *, final: bool = False) -> Columns | None:
        """The trace's new rows. A call has a high fixed cost, so let some steps gather."""
        rows = self.join.release(final=final)
        columns = self.recorder.record(rows) if rows else None
        self.failure = self.failure or self.recorder.failure
        return columns

    def is_over(self, now: float) -> bool:
        """Whether the run has ended well. On the wall clock, `release` may have a last few rows."""
        if self._steps_run is None:
            return False
        whole = self.join.released >= self._steps_run
        if all(state is NodeState.FINISHED for state in self.states.values()) and whole:
            return True
        waited = now > max(self._last_progress, self.last_heard["plant"]) + _CLOSING_WAIT
        return waited and (whole or self.bundle.clock.real_time)

    def silent(self, now: float, seconds: float) -> list[str]:
        """The trusted nodes that have not been heard for so long, and have not finished."""
        return [
            role
            for role, heard in self.last_heard.items()
            if now - heard > seconds and self.states[role] is not NodeState.FINISHED
        ]

    def stall(self, now: float) -> str | None:
        """Who has held the run up for too long, if anyone."""
        clock = self.bundle.clock
        progress = self.last_heard["plant"] if clock.real_time else self._last_progress
        if not self.started or now <= progress + clock.period + clock.timeout:
            return None
        # Trusted nodes send heartbeats. If all of them do, the envelope is with the attacker.
        suspects = ["plant"] if clock.real_time else self.silent(now, clock.timeout / 2)
        return (
            f"the {' and the '.join(suspects or ['attacker'])} did not answer for "
            f"{clock.timeout:g} s (dead or stuck; if only slow, raise clock.timeout)."
        )

    def summary(self, *, over: bool, reason: str | None = None) -> Table:
        results = self.recorder.results() | self._safe_input
        speed = None
        if not over:
            results |= {"status": "aborted", "reason": reason}
        elif self._steps_run is not None:
            if self._steps_run < self.bundle.steps and results["status"] != "tripped":
                results["status"] = "diverged"
            speed = self._steps_run / max(self._seconds, 1e-9)
        return results | {"seed": self.part.experiment.seed, "steps_per_second": speed}
