"""`sigmaloop view`."""

import contextlib
import time
from pathlib import Path
from typing import Annotated

import typer

from launch.commands import common
from sigmaloop.base.errors import InputError

_MOST_RUNS = 3


def view(
    folders: Annotated[
        list[Path], typer.Argument(metavar="DIR...", help="A run's folder, or up to three.")
    ],
    page: Annotated[
        str, typer.Option(metavar="HOST:PORT", help="Where to serve it. Port 0 is any free one.")
    ] = "127.0.0.1:0",
) -> None:
    """Replay a finished run on the live page, or several side by side, until Ctrl-C."""
    from launch.engines.results import RunFolder
    from launch.reports.replay import recordings
    from launch.reports.stored_run import StoredRun
    from nodes.monitor.page.feed import Feed
    from nodes.monitor.page.server import PageServer

    if len(folders) > _MOST_RUNS:
        raise InputError("DIR", f"a page has room for {_MOST_RUNS} runs; give fewer.")
    runs = [StoredRun.of(RunFolder.open(folder)) for folder in folders]
    feed = Feed(recordings(runs))
    if len({run.summary.get("seed") for run in runs}) > 1:
        common.say("note: these runs have different seeds, so their noise differs too.")
    with (
        contextlib.closing(PageServer(page, feed.answer)) as server,
        contextlib.suppress(KeyboardInterrupt),
    ):
        common.say(f"The page is at {server.url} until Ctrl-C.")
        while True:
            time.sleep(3600)
