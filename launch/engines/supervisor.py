"""The network engine: a process for each role on loopback, watched from the first to the last."""

import contextlib
import math
import os
import pickle
import selectors
import socket
import subprocess
import time
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from launch.engines.children import NodeProcess, stop
from launch.engines.device import leave_safe
from launch.engines.local import Progress
from launch.provisioning import provision, roles_of
from nodes.monitor.recording import folder as run_folder
from nodes.runtime.process import STOPPED
from protocol.addresses import Address
from protocol.messages import Role
from protocol.modbus import STILL_DRIVEN
from protocol.modbus.claim import ALLOW_REMOTE
from protocol.modbus.client import DeviceError
from protocol.transport import IDLE, TELEMETRY_BUFFER
from sigmaloop.base.errors import RunError
from sigmaloop.scenario.scenario import Scenario, experiment_of, table_of_scenario
from sigmaloop.spec.component import Table
from sigmaloop.spec.experiment import Clock
from sigmaloop.spec.modbus import register_map

_START_UP = 5.0  # seconds that the ring always gets to start, for each of its processes
_SLOWEST_STEP, _LONGEST_SHOW = 0.1, 40.0  # seconds, for a person who watches
_RESTARTS_A_MINUTE = 20  # a role that needs more will never stay up


class Network(NamedTuple):
    """What only this engine can do."""

    capture: bool = False
    device: Address | None = None
    announce: Callable[[str], None] | None = None  # asks for the live page, and is given its URL


def watchable_clock(scenario: Scenario, longest: float = _LONGEST_SHOW) -> Clock:
    """The scenario's own pace if it sets one, even 0. In lock-step no pace changes the trace."""
    clock = experiment_of(scenario).clock
    if clock.real_time or "period" in table_of_scenario(scenario)["clock"]:
        return clock
    return replace(clock, period=min(_SLOWEST_STEP, longest / scenario.steps))


@contextlib.contextmanager
def supervised_run(
    scenario: Scenario, folder: Path, progress: Progress, network: Network
) -> Iterator[Table]:
    """Run to the end and give the summary. A watched run's monitor lives until the block ends."""
    with contextlib.ExitStack() as stack:
        # The ports are bound here and inherited, so no other program can take one in between.
        listening = {role: stack.enter_context(_listen()) for role in roles_of(scenario)}
        # ZeroMQ does not set this on a socket that it is handed.
        listening["monitor"].setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, TELEMETRY_BUFFER)
        supervisor = _Supervisor(scenario, folder.absolute(), listening, network)
        stack.callback(supervisor.stop)
        try:
            supervisor.run(progress)
            supervisor.stop_ring(finished=True)
        except (RunError, KeyboardInterrupt) as error:
            reason = str(error) or "the run was interrupted."
            try:
                stack.close()  # first, or the monitor would write its summary over ours
            except DeviceError as unsafe:
                reason = reason if STILL_DRIVEN in reason else f"{reason} {unsafe}"
                raise RunError(reason) from None
            else:
                if STILL_DRIVEN in reason and supervisor.left_safe:
                    reason += " A second try then left it with `safe`."
                    raise RunError(reason) from None
            finally:
                run_folder.record_abort(folder, reason)
            raise
        summary = run_folder.read_summary(folder)
        if supervisor.restarts:
            summary = run_folder.write_summary(
                folder, summary | {"restarts": dict(supervisor.restarts)}
            )
        yield summary


class _Supervisor:
    def __init__(
        self, scenario: Scenario, folder: Path, listening: dict[Role, socket.socket],
        network: Network,
    ) -> None:  # fmt: skip
        capture, self._device, self._announce = network
        self._experiment, self._owes_safe = experiment_of(scenario), False
        self._plant_heard, self.left_safe = math.inf, False
        self._folder, self._listening = folder, listening
        self._clock = watchable_clock(scenario) if self._announce else self._experiment.clock
        self._start_up = max(_START_UP * len(listening), self._clock.timeout)
        self._fmu_failed = False
        addresses = {role: Address(*each.getsockname()) for role, each in listening.items()}
        self._bundles = provision(
            scenario, addresses, curve=False, capture=capture, clock=self._clock
        )
        self._selector = selectors.DefaultSelector()
        self._children: dict[Role, NodeProcess] = {}
        self._unsent: dict[NodeProcess, memoryview] = {}
        self._restarted: list[tuple[Role, float]] = []
        self._running = False
        self.restarts: Counter[Role] = Counter()

    def run(self, progress: Progress) -> None:
        for role in reversed(self._listening):
            self._start(role)
        deadline = time.monotonic() + self._start_up
        while True:
            ready = self._selector.select(0.2)
            gone = []
            for key, _ in ready:
                child: NodeProcess = key.data
                if key.fd == child.input:
                    self._feed(child)
                elif (events := child.events()) is None:
                    gone.append(child)
                elif child.role == "plant":
                    if any("device" in event for event in events):
                        self._owes_safe, self._plant_heard = True, time.monotonic()
                elif child.role == "monitor":
                    deadline = time.monotonic() + self._clock.timeout
                    if self._hear_monitor(events, progress):
                        return
            # Of several at once, one that died without a word is the cause of the others.
            for child in sorted(
                gone, key=lambda each: (bool(each.failure), each.role != "monitor")
            ):
                if self._handle_exit(child):
                    return
            self._check_the_driver()
            if (
                not any(key.data.role == "monitor" for key, _ in ready)
                and time.monotonic() > deadline
            ):
                raise RunError(f"the monitor did not answer for {self._clock.timeout:g} s (stuck).")

    def stop(self) -> None:
        """The ring first, so that the monitor gets its last rows."""
        monitor = [self._children.pop("monitor")] if "monitor" in self._children else []
        try:
            self.stop_ring()
        finally:
            if monitor and self._fmu_failed and not self._announce:
                # It ends by itself, but its last rows wait for the twin's FMU to start.
                with contextlib.suppress(subprocess.TimeoutExpired):
                    monitor[0].process.wait(self._clock.timeout)
            stop(monitor, 2.0)
            self._selector.close()

    def stop_ring(self, *, finished: bool = False) -> None:
        """The plant's node leaves a device safe. It may have died, though, so that is repeated."""
        self._owes_safe &= not finished
        try:
            stop([child for role, child in self._children.items() if role != "monitor"], 1.5)
        finally:
            if self._device and self._owes_safe:
                killed = self._plant.process.returncode < 0
                leave_safe(self._device, self._experiment, self._clock.period, in_doubt=killed)
                self.left_safe = True

    def _check_the_driver(self) -> None:
        """A frozen node is killed, or on waking it could write an old command."""
        patience = register_map(self._experiment.modbus, 0, 0).patience_at(self._clock.period)
        late = time.monotonic() > self._plant_heard + patience + IDLE
        # This process may have been held up itself, with the node's word waiting in the pipe.
        if late and "plant" in self._children and not self._selector.select(0):
            self._plant.process.kill()
            raise RunError(f"the plant's node, which drives the device, froze for {patience:g} s.")

    def _hear_monitor(self, events: list[Table], progress: Progress) -> bool:
        """True if the run has ended well, and the monitor stays only for its page."""
        for event in events:
            if event.get("step") is not None:
                self._running = True
                progress(event["step"])
            if self._announce and "page" in event:
                self._announce(event["page"])
        return any("over" in event for event in events)

    def _start(self, role: Role) -> None:
        # The monitor gives up first, because it can tell who is missing.
        wait = self._start_up if role == "monitor" else 10**9
        arguments = ["--wait", str(wait)]
        if role == "monitor":
            arguments += ["--out", str(self._folder)]
            if self._announce:
                arguments += ["--page", "127.0.0.1:0"]
        if self._device and role == "plant":  # the caller has checked that it may be written
            arguments += ["--device", str(self._device), ALLOW_REMOTE]
        try:
            child = self._children[role] = NodeProcess(role, self._listening[role], arguments)
        except OSError as error:
            raise RunError(f"cannot start the {role} ({error.strerror}).") from None
        if role == "plant":
            self._plant = child
        # Bundles go by pipe, so that no key is ever on disk or on a command line.
        self._unsent[child] = memoryview(pickle.dumps(self._bundles[role]))
        self._selector.register(child.output, selectors.EVENT_READ, child)
        self._selector.register(child.input, selectors.EVENT_WRITE, child)

    def _feed(self, child: NodeProcess) -> None:
        unsent = self._unsent.pop(child)
        with contextlib.suppress(BrokenPipeError):
            if rest := unsent[os.write(child.input, unsent) :]:
                self._unsent[child] = rest
                return
        self._selector.unregister(child.input)

    def _handle_exit(self, child: NodeProcess) -> bool:
        """Deal with a process that has ended. True if that ends the run well."""
        self._selector.unregister(child.output)
        if self._unsent.pop(child, None) is not None:
            self._selector.unregister(child.input)
        del self._children[child.role]
        if child.stop(grace=self._start_up) == 0:
            return child.role == "monitor"
        now, role = time.monotonic(), child.role
        self._fmu_failed = role == "plant" and self._experiment.plant.dynamics.fmu is not None
        self._restarted = [(who, when) for who, when in self._restarted if when > now - 60]
        recent = sum(who == role for who, _ in self._restarted)
        killed = child.process.returncode < 0 or child.failure == STOPPED
        restartable = self._clock.real_time and self._running and role not in ("plant", "monitor")
        restartable &= not self._device  # a rig must not wait on its last command for a restart
        if not (restartable and killed and recent < _RESTARTS_A_MINUTE):
            raise RunError(child.cause_of_exit())
        self._restarted.append((role, now))
        self.restarts[role] += 1
        self._start(role)
        return False


def _listen() -> socket.socket:
    listening = socket.create_server(("127.0.0.1", 0))
    listening.setblocking(False)
    return listening
