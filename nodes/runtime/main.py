"""Starting a node from the command line: `python -m nodes.ROLE` or `sigmaloop node ROLE`.

Nothing here loads NumPy before the process has asked for one thread.
"""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

from nodes.runtime.process import Process
from protocol.messages import SENDS_TO, Role, program_of


def parser(role: Role, program: str) -> argparse.ArgumentParser:
    """The options that every role takes."""
    options = argparse.ArgumentParser(
        program or f"python -m nodes.{role}", description=f"Run the {role} of a testbed."
    )
    add = options.add_argument
    add(
        "--bundle",
        type=Path,
        required=True,
        metavar=f"DIR/{role}",
        help="from `sigmaloop provision`",
    )
    add("--listen", metavar="HOST:PORT", help="where to listen, instead of as provisioned")
    for peer in SENDS_TO[program_of(role)]:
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
    if role == "plant":
        add("--device", metavar="HOST:PORT", help="a Modbus/TCP device, in place of the simulation")
        add("--allow-remote-writes", action="store_true", help="to a device beyond this machine")
    # Under a supervisor: the inherited listening socket. The bundle then comes on standard input.
    add("--supervised", type=int, help=argparse.SUPPRESS)
    return options


def main(role: Role, arguments: Sequence[str] | None = None, program: str = "") -> NoReturn:
    """Run one of the five nodes of the ring."""
    options = parser(role, program).parse_args(arguments)
    process = Process(role, supervised=options.supervised is not None)
    with process.reporting_errors():
        from nodes.runtime.runner import serve

        serve(options, process)
    sys.exit(1 if process.failure else 0)
