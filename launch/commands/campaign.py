"""`sigmaloop campaign`."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from launch.commands import common
from launch.commands.report import ParquetOption

if TYPE_CHECKING:
    from launch.campaigns.result import CampaignResult

_CELLS_PRINTED = 100
_SECONDS_A_LOG_LINE = 30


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
    from launch.conducting import conduct
    from sigmaloop.base.errors import RunError

    try:
        with _progress() as progress:
            result = conduct(
                file, {} if trials is None else {"trials": trials}, out, workers=workers,
                scheduler=scheduler, chunk=chunk, plugins=plugins or (), parquet=parquet,
                force=force, progress=progress, say=common.say,
            )  # fmt: skip
    except KeyboardInterrupt:
        again = "the same command without --force" if force else "the same command"
        common.say(f"stopped; finished trials are kept, and {again} resumes.")
        raise typer.Exit(130) from None
    _print_cells(result)
    if all(cell["failed"] == cell["trials"] for cell in result.cells):
        raise RunError("every trial failed; the `error` column of trials.csv says why.")


@contextlib.contextmanager
def _progress() -> Iterator[Callable[[int, int], None]]:
    """A bar on a terminal, and in a log a line now and then. Both give the time left."""
    began = logged = time.monotonic()
    resumed = 0
    with contextlib.ExitStack() as stack:
        bar: Callable[[int], None] | None = None

        def update(done: int, total: int) -> None:
            nonlocal bar, began, logged, resumed
            now = time.monotonic()
            if bar is None:  # resumed trials cost no time, so they must not count towards the speed
                began, resumed = now, done
                bar = stack.enter_context(common.progress_bar("trials", total - done))
            bar(done - resumed)
            if (
                not sys.stderr.isatty()
                and resumed < done < total
                and now - logged > _SECONDS_A_LOG_LINE
            ):
                logged, left = now, (now - began) * (total - done) / (done - resumed)
                common.say(f"{done:,} of {total:,} trials, about {left:,.0f} s left")

        yield update


def _print_cells(result: "CampaignResult") -> None:
    from rich.table import Table

    from launch.campaigns.folder import read_manifest
    from launch.reports import wording

    manifest = read_manifest(result.folder)
    names = [axis["name"] for axis in manifest["axes"]]
    table = Table(box=None, pad_edge=False)
    for name in names:
        table.add_column(name, overflow="fold")
    for name in ("detected", "no attack", "delay", "stealth time", "damage", "unsafe"):
        table.add_column(name, justify="right", no_wrap=True)
    for cell in result.cells[:_CELLS_PRINTED]:
        table.add_row(
            *[wording.label(cell[name]) for name in names],
            wording.percent(cell["detection_probability"]),
            wording.percent(cell["baseline_probability"]),
            wording.median_time(cell, "detection_delay"),
            wording.median_time(cell, "stealth_time"),
            wording.number(cell["damage_median"]),
            wording.percent(cell["unsafe_probability"]),
        )
    print(manifest["title"])
    common.console().print(table)
    if (more := len(result.cells) - _CELLS_PRINTED) > 0:
        print(f"and {more:,} more cells in cells.csv")
    print(f"detected: an alarm {wording.window(manifest['window'])}; times and damage are medians")
    print(f"unsafe: {wording.unsafe(result.cells, result.folder)}")
    for sentence in wording.cut_short(result.cells):
        print(sentence)
    print(f"report: {result.folder / 'report.html'}")
