"""Starting the monitor from the command line, with its live page if that is asked for."""

import sys
import time
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

from nodes.runtime.main import parser
from nodes.runtime.process import Process


def main(arguments: Sequence[str] | None = None, program: str = "") -> NoReturn:
    options = parser("monitor", program)
    add = options.add_argument
    add("--out", type=Path, metavar="DIR", help="the run's folder (default: a new one in results/)")
    add("--force", action="store_true", help="replace the results in that folder")
    add(
        "--page",
        metavar="HOST:PORT",
        help="serve the live page there (port 0: any), and stay after the run until stopped",
    )
    given = options.parse_args(arguments)
    process, page = Process("monitor", supervised=given.supervised is not None), None
    with process.reporting_errors():
        from nodes.monitor.service import serve_monitor

        if given.page is not None:
            from nodes.monitor.page.live import LivePage

            page = LivePage(given.page)
            process.log(f"the live page is at {page.url}")
            process.tell(page=page.url)
        serve_monitor(given, process, page)
    if page and page.has_run:
        page.end(process.failure)
        if not (process.failure and process.supervised):  # a supervisor reports it, and leaves
            _stay_for_the_page(process)
    sys.exit(1 if process.failure else 0)


def _stay_for_the_page(process: Process) -> None:
    process.tell(over=True)
    if not process.stopping:
        process.log("the page stays up until Ctrl-C")
    while not process.stopping:
        time.sleep(0.1)
