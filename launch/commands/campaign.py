"""`sigmaloop campaign`."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from launch.commands import common
from launch.commands.report import ParquetOption
from sigmaloop.base.terminal import printable
from sigmaloop.display.progress import progress_shown

if TYPE_CHECKING:
    from launch.campaigns.result import CampaignFolder

_CELLS_PRINTED = 100
_TABLE_WIDTH = 160  # off a terminal


def campaign(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The campaign's TOML file.")],
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="The campaign's folder. Default: results/FILE's name."),
    ] = None,
    workers: Annotated[
        int | None, typer.Option(metavar="N", help="Local processes. Default: one a core.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler to run on instead.")
    ] = None,
    trials: Annotated[
        int | None, typer.Option(metavar="N", help="Replaces the file's trials a cell.")
    ] = None,
    chunk: Annotated[
        int | None, typer.Option(metavar="N", help="Trials handed to a worker at a time.")
    ] = None,
    plugins: common.PluginOption = None,
    parquet: ParquetOption = False,
    force: common.ForceOption = False,
) -> None:
    """Run many trials of each cell of a grid. The same command resumes an interrupted campaign."""
    from launch.conducting import add_report, conduct, folder_for
    from sigmaloop.base.errors import RunError

    try:
        with progress_shown() as progress:
            result, _ = conduct(
                file, {"trials": trials}, out or folder_for(file), workers=workers,
                scheduler=scheduler, chunk=chunk, plugins=plugins or (), parquet=parquet,
                force=force, progress=partial(progress, "trials"), say=common.say,
            )  # fmt: skip
        add_report(result)
    except KeyboardInterrupt:
        again = "the same command without --force" if force else "the same command"
        common.say(f"stopped; finished trials are kept, and {again} resumes.")
        raise typer.Exit(130) from None
    _print_cells(result)
    if all(cell["failed"] == cell["trials"] for cell in result.cells):
        raise RunError("every trial failed; the `error` column of trials.csv says why.")


def _print_cells(result: "CampaignFolder") -> None:
    from rich.table import Table

    from launch.reports import wording
    from launch.reports.campaign_words import digest

    shown, table = digest(result, _CELLS_PRINTED), Table(box=None, pad_edge=False)
    for name in shown.header[: shown.labels]:
        table.add_column(printable(name), overflow="fold")
    for name in shown.header[shown.labels :]:
        table.add_column(name, justify="right", no_wrap=True)
    for row in shown.rows:
        table.add_row(*map(printable, row))
    common.show(shown.title)
    common.console(width=_TABLE_WIDTH).print(table)
    for sentence in (*shown.legend, *wording.cut_short(result.cells)):
        common.show(sentence)
    common.show(f"report: {result.folder / 'report.html'}")
