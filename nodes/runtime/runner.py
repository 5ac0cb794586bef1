"""Serving one node over ZeroMQ."""

import argparse
import contextlib
import gc
import time
from collections.abc import Iterator

from nodes.roles.build import build_node
from nodes.roles.handshake import after
from nodes.roles.node import Node
from nodes.runtime.connection import Connection, connect, listed, log_refusals
from nodes.runtime.device import device_node
from nodes.runtime.process import STOPPED, Process
from nodes.runtime.reporter import ROWS_A_MESSAGE, Reporter
from nodes.runtime.spent_keys import KeyMark
from protocol import wire
from protocol.messages import REPORTERS, NodeState, program_of
from protocol.transport import IDLE
from sigmaloop.base.errors import RunError

_MONITOR_FIRST = 2.0  # seconds; the monitor sees the whole ring, so it should be first to complain
_QUIET_START = 0.5  # seconds before a node says that it is waiting


def serve(options: argparse.Namespace, process: Process) -> None:
    with connect(options, process) as connection, contextlib.ExitStack() as stack:
        mark = KeyMark(connection.bundle, None if process.supervised else options.bundle)
        if warning := mark.warning():
            process.log(warning)
        if getattr(options, "device", None) is None:
            node = build_node(connection.bundle)
        else:
            node = stack.enter_context(device_node(connection.bundle, options, process))
        _Runner(node, connection, options.wait, process, mark).run()


@contextlib.contextmanager
def _shutting_down(node: Node) -> Iterator[None]:
    """If the run and the shutdown both fail, neither message may hide the other."""
    try:
        yield
    except Exception as error:
        try:
            node.shut_down()
        except RunError as second:
            raise RunError(f"{error} {second}" if str(second) != str(error) else second) from error
        raise
    node.shut_down()


class _Runner:
    def __init__(
        self, node: Node, connection: Connection, wait: float, process: Process, mark: KeyMark
    ) -> None:
        _, self._sockets, self._peers = connection
        self._node = node
        self._wait, self._process, self._mark = wait, process, mark
        reports = program_of(node.role) in REPORTERS
        self._reporter = Reporter(node, self._sockets, process) if reports else None
        self._began = time.monotonic()

    def run(self) -> None:
        node, reporter = self._node, self._reporter
        gc.freeze()  # what start-up made will never be garbage
        try:
            with _shutting_down(node):
                while reporter and not self._process.stopping and not reporter.introduce():
                    self._keep_waiting(time.monotonic())
                self._loop()
        except Exception as error:
            if reporter:
                reason = str(error) if isinstance(error, RunError) else repr(error)
                reporter.close(after(node.state, "failure"), reason)
            raise
        finally:
            if node.state is not NodeState.WAITING:
                self._mark.leave()
        if reporter:
            reporter.close(after(node.state, "stop"))
        if node.state is not NodeState.FINISHED:
            raise RunError(STOPPED)
        self._process.log("the run is over")

    def _loop(self) -> None:
        node, process, finished = self._node, self._process, NodeState.FINISHED
        ends = self._reporter if self._reporter and node.bundle.capture else self._sockets
        receive, send, encode, clock = ends.receive, ends.send, wire.encode, time.monotonic
        next_housekeeping = now = clock()
        while node.state is not finished and not process.stopping:
            frame = receive(node.due - now)
            now = clock()
            if frame is not None:
                for peer, message in node.receive(frame, now):
                    send(peer, encode(message))
            if now >= node.due and node.state is not finished:
                for peer, message in node.wake(now):
                    send(peer, encode(message))
            due = now >= next_housekeeping or len(node.rows) >= ROWS_A_MESSAGE
            if due and node.state is not finished:
                self._housekeeping(now)
                now = clock()
                next_housekeeping = now + IDLE

    def _housekeeping(self, now: float) -> None:
        node, clock = self._node, self._node.bundle.clock
        silence = now - node.last_progress - clock.period
        if node.state is NodeState.WAITING:
            self._keep_waiting(now)
        elif silence > (self._wait if clock.real_time else clock.timeout + _MONITOR_FIRST):
            raise RunError(
                f"the ring has stalled: nothing from the {node.upstream} in {silence:.0f} s."
            )
        else:
            self._process.log("running")
            self._mark.leave()
            self._sockets.redial()
        log_refusals(self._sockets, self._process)
        if self._reporter:
            self._reporter.flush()

    def _keep_waiting(self, now: float) -> None:
        self._sockets.redial()
        log_refusals(self._sockets, self._process)
        if self._node.refusal:
            self._process.log(self._node.refusal)
        if now < self._began + _QUIET_START:
            return
        absent = [f"{peer} at {self._peers[peer]}" for peer in self._sockets.unreachable()]
        whom = (
            listed(absent) if absent else f"the ring to reach it through the {self._node.upstream}"
        )
        if now > self._began + self._wait:
            raise RunError(f"gave up after {self._wait:g} s of waiting for {whom}.")
        self._process.log(f"waiting for {whom}")
