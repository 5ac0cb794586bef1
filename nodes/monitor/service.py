"""Serving the monitor over ZeroMQ."""

import argparse
import contextlib
import math
import time
from pathlib import Path
from typing import TYPE_CHECKING

from nodes.monitor.monitor import Monitor
from nodes.monitor.recording import folder as run_folder
from nodes.monitor.recording.capture_file import CaptureFile
from nodes.monitor.recording.join import Columns
from nodes.monitor.recording.latency import too_fast
from nodes.runtime.connection import connect, listed, log_refusals
from nodes.runtime.process import Process
from protocol import telemetry, wire
from protocol.messages import NodeState
from protocol.transport import IDLE, Sockets
from sigmaloop.base.errors import RunError
from sigmaloop.spec.component import Table

if TYPE_CHECKING:
    from nodes.monitor.page.live import LivePage

_DRAIN = 1.0  # the longest, in seconds, that a stopping monitor goes on taking telemetry
_AT_WORK = {NodeState.WAITING, NodeState.RUNNING}  # a node reports its start only with its rows


def serve_monitor(options: argparse.Namespace, process: Process, page: "LivePage | None") -> None:
    with connect(options, process) as (bundle, sockets, _):
        monitor = Monitor(bundle)
        folder: Path = options.out or run_folder.fresh_name(Path("results"), "run")
        if process.supervised:  # the supervisor has claimed it before any process started
            hold = run_folder.locked(folder, joining=True)
        else:
            hold = run_folder.claimed(folder, monitor.part.scenario, force=options.force)
        with hold:
            process.log(f"recording to {folder}")
            summary = _Service(monitor, sockets, folder, options.wait, process, page).run()
    if warning := too_fast(summary):
        process.log(f"warning: {warning}")
    process.log(f"{summary['status']} after {summary['steps']} steps; the results are in {folder}")


class _Service:
    def __init__(
        self,
        monitor: Monitor,
        sockets: Sockets,
        folder: Path,
        wait: float,
        process: Process,
        page: "LivePage | None",
    ) -> None:
        self._monitor, self._sockets, self._folder = monitor, sockets, folder
        self._wait, self._process, self._page = wait, process, page
        if page:
            page.follow(monitor)
        self._began = self._summarised = time.monotonic()
        self._summarise(run_folder.UNFINISHED)
        self._trace = run_folder.TraceFile(folder, monitor.recorder.header())
        self._capture = (
            CaptureFile(folder, monitor.join.sensors) if monitor.bundle.capture else None
        )

    def run(self) -> Table:
        try:
            self._listen()
            self._finish()
            if failure := self._monitor.recorder.failure:
                raise RunError(failure)
        except RunError as error:
            if not isinstance(error, run_folder.WriteError):  # later rows would leave a gap
                with contextlib.suppress(run_folder.WriteError):
                    self._drain()
            with contextlib.suppress(run_folder.WriteError):
                self._summarise(str(error))
            run_folder.record_abort(self._folder, str(error))
            raise
        return self._summarise(None)

    def _listen(self) -> None:
        monitor, next_housekeeping = self._monitor, 0.0
        while not monitor.is_over(now := time.monotonic()):
            if self._process.stopping:
                raise RunError("the monitor was stopped.")
            if monitor.failure:
                raise RunError(monitor.failure)
            self._take()
            if now >= next_housekeeping or monitor.closing:
                self._record(monitor.release())
            self._check_for_stall(now)
            if now >= next_housekeeping:
                next_housekeeping = now + IDLE
                self._housekeeping(now)

    def _take(self) -> bool:
        if (frame := self._sockets.receive()) is None:
            return False
        with contextlib.suppress(wire.WireError):
            message = telemetry.decode(frame)
            recorder = self._monitor.recorder
            self._monitor.receive(message, time.monotonic())
            if self._monitor.recorder is not recorder:
                self._start_afresh()
            if self._capture and message.session == self._monitor.bundle.session:
                self._capture.add(message)
        return True

    def _start_afresh(self) -> None:
        """The plant has turned out to be a device. No row can have come before it said so."""
        self._trace.close()
        self._trace = run_folder.TraceFile(self._folder, self._monitor.recorder.header())
        self._summarise(run_folder.UNFINISHED)
        if self._page:
            self._page.follow(self._monitor)

    def _record(self, columns: Columns | None) -> None:
        self._trace.write(columns)
        if self._page and columns:
            self._page.add(columns)

    def _check_for_stall(self, now: float) -> None:
        if not self._monitor.stall(now):
            return
        # Telemetry may be queued from a time when the monitor itself was held up, so hear it first.
        until = time.monotonic() + 3 * IDLE
        while time.monotonic() < until:
            self._take()
        if not self._monitor.failure and (stall := self._monitor.stall(now)):
            raise RunError(stall)

    def _housekeeping(self, now: float) -> None:
        monitor, process = self._monitor, self._process
        process.tell(step=monitor.join.released if monitor.started else None)
        if self._page:
            self._page.refresh(now)
        log_refusals(self._sockets, process)
        if monitor.refusal:
            process.log(monitor.refusal)
        if monitor.started:
            process.log("running")
        elif now > self._began + 5 * IDLE:
            whom = listed(monitor.silent(now, 1.0) or ["attacker"])
            if now > self._began + self._wait:
                raise RunError(f"gave up after {self._wait:g} s of waiting for {whom}.")
            process.log(f"waiting for {whom}")
        if now > self._summarised + run_folder.SUMMARY_EVERY:
            self._summarise(run_folder.UNFINISHED)
            if self._capture:
                self._capture.flush(time.time() - run_folder.SUMMARY_EVERY)

    def _drain(self) -> None:
        """When a node has just failed, those that still run may hold rows of earlier steps."""
        until = time.monotonic() + _DRAIN
        awaited = self._monitor.states.values() if self._monitor.failure else ()
        while time.monotonic() < until and (self._take() or _AT_WORK.intersection(awaited)):
            pass
        self._finish()

    def _finish(self) -> None:
        self._record(self._monitor.release(final=True))
        if self._capture:
            self._capture.flush(math.inf)

    def _summarise(self, reason: str | None) -> Table:
        self._summarised = time.monotonic()
        summary = self._monitor.summary(over=reason is None, reason=reason)
        return run_folder.write_summary(self._folder, summary | {"engine": "network"})
