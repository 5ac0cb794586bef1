"""The `sigmaloop` command. Exit status: 0 finished, 1 the testbed failed, 2 bad input."""

import os
import signal
import sys
from typing import Annotated

import typer

import sigmaloop
from launch.commands import (
    analyse,
    campaign,
    catalogue,
    common,
    demo,
    export,
    logs,
    new,
    nodes,
    packets,
    paper,
    report,
    run,
    serve,
    view,
)
from nodes.runtime.flags import with_flags
from sigmaloop.base.errors import InputError, RunError
from sigmaloop.base.limits import ONE_THREAD
from sigmaloop.base.terminal import spell_out_symbols

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["--help", "-h"], "max_content_width": 100},
)
app.command()(demo.demo)
app.command("list")(catalogue.catalogue)
app.command()(new.new)
app.command()(run.run)
app.command()(serve.serve)
app.command()(analyse.analyse)
app.command()(logs.identify)
app.command()(logs.detect)
app.command()(campaign.campaign)
app.command()(report.report)
app.command()(view.view)
app.command()(export.export)
app.command()(paper.paper)
app.command()(nodes.provision)
# A node reads its own options, which are the same under `python -m nodes.<role>`.
app.command(
    add_help_option=False,
    context_settings={"allow_extra_args": True, "ignore_unknown_options": True},
)(nodes.node)
app.command()(packets.packets)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"sigmaloop {sigmaloop.__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """A networked testbed for control-system security. Start with `sigmaloop demo`."""


def main() -> None:
    os.environ.update(ONE_THREAD)
    spell_out_symbols()
    signal.signal(signal.SIGTERM, _terminate)
    try:
        app(prog_name="sigmaloop")
    except InputError as error:
        common.say(f"error: {with_flags(error)}")
        sys.exit(2)
    except RunError as error:
        common.say(f"error: {error}")
        sys.exit(1)


def _terminate(number: int, frame: object) -> None:
    raise KeyboardInterrupt  # so that SIGTERM cleans up as Ctrl-C does
