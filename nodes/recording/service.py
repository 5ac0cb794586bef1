"""Serving the monitor over ZeroMQ."""

import argparse
import contextlib
import math
import time
from pathlib import Path
from typing import TYPE_CHECKING, Any

from nodes.monitor import Monitor
from nodes.process import Process
from nodes.recording import folder as run_folder
from nodes.recording.capture_file import CaptureFile
from nodes.recording.recorder import Columns
from nodes.runner import listed, log_refusals
from protocol import wire
from protocol.bundle import Bundle
from protocol.links import IDLE, Links
from sigmaloop.errors import RunError

if TYPE_CHECKING:
    from nodes.page.live import LivePage

_SUMMARY_EVERY = 1.0  # seconds
_DRAIN = 1.0  # the longest, in seconds, that a stopping monitor goes on taking telemetry


def serve_monitor(
    bundle: Bundle, links: Links, options: argparse.Namespace, process: Process
) -> None:
    monitor = Monitor(bundle)
    folder: Path = options.out or run_folder.fresh_name(Path("results"), "run")
    if not process.supervised:  # a supervisor has claimed it before any process started
        run_folder.claim(folder, monitor.part.scenario, force=options.force)
    process.log(f"recording to {folder}")
    summary = _Service(monitor, links, folder, options.wait, process, options.live_page).run()
    process.log(f"{summary['status']} after {summary['steps']} steps; the results are in {folder}")


class _Service:
    def __init__(
        self,
        monitor: Monitor,
        links: Links,
        folder: Path,
        wait: float,
        process: Process,
        page: "LivePage | None",
    ) -> None:
        self._monitor, self._links, self._folder = monitor, links, folder
        self._wait, self._process, self._page = wait, process, page
        if page:
            page.follow(monitor)
        self._began = self._summarised = time.monotonic()
        self._summarise(run_folder.UNFINISHED)
        self._trace = run_folder.TraceFile(folder, monitor.recorder.header())
        self._capture = CaptureFile(folder) if monitor.bundle.capture else None

    def run(self) -> dict[str, Any]:
        try:
            self._listen()
            self._finish()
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
        monitor, next_chores = self._monitor, 0.0
        while not monitor.is_over(now := time.monotonic()):
            if self._process.stopping:
                raise RunError("the monitor was stopped.")
            if monitor.failure:
                raise RunError(monitor.failure)
            self._take()
            self._check_for_stall(now)
            if now >= next_chores:
                next_chores = now + IDLE
                self._chores(now)

    def _take(self) -> bool:
        if (frame := self._links.receive()) is None:
            return False
        with contextlib.suppress(wire.WireError):
            telemetry = wire.decode_telemetry(frame)
            self._record(self._monitor.receive(telemetry, time.monotonic()))
            if self._capture and telemetry.session == self._monitor.bundle.session:
                self._capture.add(telemetry)
        return True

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

    def _chores(self, now: float) -> None:
        monitor, process = self._monitor, self._process
        process.tell(step=monitor.join.released if monitor.started else None)
        if self._page:
            self._page.refresh(now)
        log_refusals(self._links, process)
        if monitor.refusal:
            process.log(monitor.refusal)
        if monitor.started:
            process.log("running")
        elif now > self._began + 5 * IDLE:
            whom = listed(monitor.silent(now, 1.0) or ["attacker"])
            if now > self._began + self._wait:
                raise RunError(f"gave up after {self._wait:g} s of waiting for {whom}.")
            process.log(f"waiting for {whom}")
        if now > self._summarised + _SUMMARY_EVERY:
            self._summarise(run_folder.UNFINISHED)
            if self._capture:
                self._capture.flush(time.time() - _SUMMARY_EVERY)

    def _drain(self) -> None:
        until = time.monotonic() + _DRAIN
        while time.monotonic() < until and self._take():
            pass
        self._finish()

    def _finish(self) -> None:
        self._record(self._monitor.release(final=True))
        if self._capture:
            self._capture.flush(math.inf)

    def _summarise(self, reason: str | None) -> dict[str, Any]:
        self._summarised = time.monotonic()
        summary = self._monitor.summary(over=reason is None, reason=reason)
        return run_folder.write_summary(self._folder, summary | {"engine": "network"})
