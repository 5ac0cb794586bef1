"""`sigmaloop paper`."""

from pathlib import Path
from typing import Annotated

import typer

from launch.commands import common


def paper(
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="The folder to write. Default: new, in results/."),
    ] = None,
    force: common.ForceOption = False,
) -> None:
    """Regenerate the paper's five result figures, and test each of its claims."""
    from launch.paper.reproduce import STAGES, reproduce, summary
    from nodes.monitor.recording.folder import fresh_name

    folder = fresh_name(Path("results"), "paper") if out is None else out
    with common.progress_bar("experiments", STAGES) as progress:
        claims = reproduce(folder, force=force, progress=progress)
    common.show(summary(claims))
    common.show(f"\nFigures, their data and the table of claims are in {folder}")
