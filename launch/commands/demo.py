"""`sigmaloop demo`."""

from pathlib import Path
from typing import Annotated

import typer

from launch.commands import common


def demo(
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="For the results. Default: new, in results/.")
    ] = None,
    seed: Annotated[
        int | None, typer.Option(metavar="N", help="Default: drawn at random, and shown.")
    ] = None,
    force: common.ForceOption = False,
) -> None:
    """Five networked runs that tell the story: undefended, coded, learnt, rotated, protected."""
    from launch.commands.demo_runs import run_demo

    run_demo(out, seed, force=force)
