"""Serving one node over ZeroMQ."""

import argparse
import contextlib
import gc
import time
from collections.abc import Iterable

import numpy as np

from nodes.node import FOREIGN, Node, Outgoing
from nodes.process import STOPPED, Process
from nodes.reporter import ROWS_A_MESSAGE, Reporter
from nodes.roles import build_node
from protocol import bundle as bundles
from protocol import wire
from protocol.addresses import Address
from protocol.links import IDLE, Links
from protocol.messages import REPORTERS, SENDS_TO, Role
from sigmaloop.errors import RunError

_MONITOR_FIRST = 2.0  # seconds; the monitor sees the whole ring, so it should be first to complain
_QUIET_START = 0.5  # seconds before a node says that it is waiting


def serve(role: Role, options: argparse.Namespace, process: Process) -> None:
    if process.supervised:
        bundle = bundles.from_json(process.first_input_line(), role)
    else:
        from threadpoolctl import threadpool_limits

        threadpool_limits(1)  # `python -m nodes.<role>` has loaded NumPy before we can ask for one
        bundle = bundles.read(options.bundle, role)

    def address(flag: str, provisioned: str) -> Address:
        default = Address.parse(provisioned, "--bundle")
        return Address.parse(getattr(options, flag) or provisioned, f"--{flag}", default)

    listen = address("listen", bundle.listen)
    peers = {peer: address(peer, bundle.peers[peer]) for peer in SENDS_TO[role]}
    np.seterr(all="ignore")  # hostile numbers are judged by their value, not by a warning
    with contextlib.closing(Links(bundle, listen, peers, options.supervised)) as links:
        process.log(f"listening on {listen}")
        if role == "monitor":
            from nodes.recording.service import serve_monitor

            serve_monitor(bundle, links, options, process)
        else:
            _Runner(build_node(bundle), links, peers, options.wait, process).run()


def log_refusals(links: Links, process: Process) -> None:
    for peer in links.refusals():
        process.log(FOREIGN.format(peer=f"the {peer}, which is" if peer else "a node"))


def listed(roles: Iterable[str]) -> str:
    *others, last = [f"the {role}" for role in roles]
    return f"{', '.join(others)} and {last}" if others else last


class _Runner:
    def __init__(
        self, node: Node, links: Links, peers: dict[Role, Address], wait: float, process: Process
    ) -> None:
        self._node, self._links, self._peers = node, links, peers
        self._wait, self._process = wait, process
        self._reporter = Reporter(node, links, process) if node.role in REPORTERS else None
        self._began = time.monotonic()

    def run(self) -> None:
        node, reporter = self._node, self._reporter
        gc.freeze()  # what start-up made will never be garbage
        try:
            while reporter and not self._process.stopping and not reporter.introduce():
                self._keep_waiting(time.monotonic())
            self._loop()
        except Exception as error:
            if reporter:
                reason = str(error) if isinstance(error, RunError) else repr(error)
                reporter.close("failed", {"reason": reason})
            raise
        if reporter:
            reporter.close("finished" if node.state == "finished" else "stopped", {})
        if node.state != "finished":
            raise RunError(STOPPED)
        self._process.log("the run is over")

    def _loop(self) -> None:
        node, links, reporter, process = self._node, self._links, self._reporter, self._process
        capturing = reporter if node.bundle.capture else None

        def send(outgoing: Outgoing) -> None:
            for peer, message in outgoing:
                frame = wire.encode(message)
                if capturing and peer == "attacker":
                    capturing.capture(frame, outgoing=True)
                links.send(peer, frame)

        next_chores = now = time.monotonic()
        while node.state != "finished" and not process.stopping:
            frame = links.receive(node.due - now)
            now = time.monotonic()
            if frame is not None:
                if capturing and node.upstream == "attacker":
                    capturing.capture(frame, outgoing=False)
                send(node.receive(frame, now))
            if now >= node.due and node.state != "finished":
                send(node.wake(now))
            full = len(node.rows) >= ROWS_A_MESSAGE or (
                capturing and len(capturing.captured) >= ROWS_A_MESSAGE
            )
            if (full or now >= next_chores) and node.state != "finished":
                self._chores(now)
                now = time.monotonic()
                next_chores = now + IDLE

    def _chores(self, now: float) -> None:
        node, clock = self._node, self._node.bundle.clock
        silence = now - node.last_progress - clock.period
        if node.state == "waiting":
            self._keep_waiting(now)
        elif silence > (self._wait if clock.real_time else clock.timeout + _MONITOR_FIRST):
            raise RunError(
                f"the ring has stalled: nothing from the {node.upstream} in {silence:.0f} s."
            )
        else:
            self._process.log("running")
        log_refusals(self._links, self._process)
        if self._reporter:
            self._reporter.flush()

    def _keep_waiting(self, now: float) -> None:
        log_refusals(self._links, self._process)
        if self._node.refusal:
            self._process.log(self._node.refusal)
        if now < self._began + _QUIET_START:
            return
        absent = [f"{peer} at {self._peers[peer]}" for peer in self._links.unreachable()]
        whom = (
            listed(absent) if absent else f"the ring to reach it through the {self._node.upstream}"
        )
        if now > self._began + self._wait:
            raise RunError(f"gave up after {self._wait:g} s of waiting for {whom}.")
        self._process.log(f"waiting for {whom}")
