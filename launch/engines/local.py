"""All the nodes in one process, wired in memory. They exchange the same bytes as over TCP."""

import contextlib
import time
from collections import deque
from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np

from launch.provisioning import default_addresses, provision, roles_of
from nodes.monitor.monitor import Monitor
from nodes.monitor.recording import folder as run_folder
from nodes.monitor.recording.join import Columns
from nodes.roles.build import build_node
from nodes.roles.node import Node, Outgoing
from nodes.runtime.reporter import ROWS_A_MESSAGE, take_telemetry
from protocol import telemetry, wire
from protocol.bundle import Bundle
from protocol.messages import Role
from sigmaloop.base.errors import RunError
from sigmaloop.scenario.scenario import Scenario
from sigmaloop.spec.component import Table
from sigmaloop.spec.experiment import Clock

Progress = Callable[[int], None]


class MemoryRing:
    """`frames` holds what is on its way, as (receiver, frame)."""

    def __init__(self, bundles: Mapping[Role, Bundle]) -> None:
        self.monitor = Monitor(bundles["monitor"])
        self.nodes: dict[Role, Node] = {
            role: build_node(each) for role, each in bundles.items() if role != "monitor"
        }
        self.frames: deque[tuple[Role, bytes]] = deque()

    def wake(self, role: Role, now: float) -> None:
        self._send(role, lambda node: node.wake(now))

    def deliver(self, now: float) -> None:
        role, frame = self.frames.popleft()
        self._send(role, lambda node: node.receive(frame, now))

    def _send(self, role: Role, act: Callable[[Node], Outgoing]) -> None:
        try:
            outgoing = act(self.nodes[role])
            self.frames += [(peer, wire.encode(message)) for peer, message in outgoing]
        except RunError as error:
            raise RunError(f"the {role} failed: {error}") from None
        except Exception as error:  # a plug-in's, most likely
            raise RunError(f"the {role} failed: {error!r}") from error

    def report(self, now: float) -> list[Columns]:
        """Pass all the nodes' rows to the monitor, and return the trace's new rows."""
        for node in (self.nodes[role] for role in self.monitor.states):
            while True:
                message = telemetry.decode(take_telemetry(node, node.state))
                self.monitor.receive(message, now)
                if not node.rows:
                    break
        return [block] if (block := self.monitor.release()) else []


def run_local(scenario: Scenario, folder: Path, progress: Progress) -> Table:
    """Always in lock-step and flat out: there is no network here whose timing could matter."""
    addresses = default_addresses(roles=roles_of(scenario))
    ring = MemoryRing(provision(scenario, addresses, curve=False, clock=Clock()))
    monitor, plant = ring.monitor, ring.nodes["plant"]
    summary_due = time.monotonic() + run_folder.SUMMARY_EVERY

    def summarise(reason: str | None) -> Table:
        summary = monitor.summary(over=reason is None, reason=reason)
        return run_folder.write_summary(folder, summary | {"engine": "local"})

    def record() -> None:
        nonlocal summary_due
        for block in ring.report(now := time.monotonic()):
            trace.write(block)
        if now >= summary_due or monitor.join.released <= ROWS_A_MESSAGE:
            summarise(run_folder.UNFINISHED)
            summary_due = now + run_folder.SUMMARY_EVERY
        progress(monitor.join.released)

    summarise(run_folder.UNFINISHED)
    trace = run_folder.TraceFile(folder, monitor.recorder.header())
    with contextlib.closing(trace), np.errstate(all="ignore"):
        try:
            ring.wake("plant", time.monotonic())
            while ring.frames:
                try:
                    ring.deliver(time.monotonic())
                except RunError:
                    record()
                    raise
                overdue = plant.rows and time.monotonic() > summary_due
                if len(plant.rows) >= ROWS_A_MESSAGE or overdue or not ring.frames:
                    record()
                    if monitor.failure:
                        raise RunError(monitor.failure)
        except (RunError, KeyboardInterrupt) as error:
            with contextlib.suppress(RunError):
                summarise(run_folder.UNFINISHED)
            run_folder.record_abort(folder, str(error) or "the run was interrupted.")
            raise
    return summarise(None)
