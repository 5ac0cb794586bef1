"""Starting a node from the command line: `python -m nodes.<role>` or `sigmaloop node <role>`."""

import argparse
import os
import sys
import time
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NoReturn

from protocol.messages import SENDS_TO, Role
from sigmaloop.errors import InputError, RunError

if TYPE_CHECKING:
    from nodes.page.live import LivePage
    from nodes.process import Process

_THREAD_LIMITS = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)
ONE_THREAD = dict.fromkeys(_THREAD_LIMITS, "1")


def parser(role: Role, program: str) -> argparse.ArgumentParser:
    options = argparse.ArgumentParser(program, description=f"Run the {role} of a testbed.")
    add = options.add_argument
    add(
        "--bundle",
        type=Path,
        required=True,
        metavar=f"DIR/{role}",
        help="from `sigmaloop provision`",
    )
    add("--listen", metavar="HOST:PORT", help="where to listen, instead of as provisioned")
    for peer in SENDS_TO[role]:
        add(
            f"--{peer}", metavar="HOST:PORT", help=f"where the {peer} is, instead of as provisioned"
        )
    add(
        "--wait",
        type=float,
        default=3600.0,
        metavar="SECONDS",
        help="for the others (default: 3600)",
    )
    if role == "monitor":
        add(
            "--out",
            type=Path,
            metavar="DIR",
            help="the run's folder (default: a new one in results/)",
        )
        add("--force", action="store_true", help="replace the results in that folder")
        add(
            "--page",
            metavar="HOST:PORT",
            help="serve the live page there (port 0: any), and stay after the run until stopped",
        )
    # Under a supervisor: the inherited listening socket. The bundle then comes on standard input.
    add("--supervised", type=int, help=argparse.SUPPRESS)
    return options


def main(role: Role, arguments: Sequence[str] | None = None, program: str = "") -> NoReturn:
    options = parser(role, program or f"python -m nodes.{role}").parse_args(arguments)
    os.environ.update(ONE_THREAD)

    from nodes.process import Process
    from nodes.runner import serve

    process = Process(role, supervised=options.supervised is not None)
    page, failure = None, None
    try:
        page = options.live_page = _open_page(getattr(options, "page", None), process)
        serve(role, options, process)
    except InputError as error:
        process.fail(str(error))
        sys.exit(2)
    except RunError as error:
        process.fail(failure := str(error))
    except Exception as error:  # a plug-in's or our own, whose author needs the traceback
        process.fail(repr(error))
        raise
    if page and page.has_run:
        page.end(failure)
        if not (failure and process.supervised):  # a supervisor reports the failure, and leaves
            _stay_for_the_page(process)
    sys.exit(1 if failure else 0)


def _open_page(address: str | None, process: "Process") -> "LivePage | None":
    if address is None:
        return None
    from nodes.page.live import LivePage

    page = LivePage(address)
    process.log(f"the live page is at {page.url}")
    process.tell(page=page.url)
    return page


def _stay_for_the_page(process: "Process") -> None:
    process.tell(over=True)
    if not process.stopping:
        process.log("the page stays up until Ctrl-C")
    while not process.stopping:
        time.sleep(0.1)
