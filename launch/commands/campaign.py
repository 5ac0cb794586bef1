"""`sigmaloop campaign`."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from launch.commands import common
from launch.commands.report import ParquetOption
from sigmaloop.base.terminal import printable
from sigmaloop.spec.component import Table as Cell

if TYPE_CHECKING:
    from launch.campaigns.result import CampaignResult

_CELLS_PRINTED = 100
_TABLE_WIDTH = 160  # off a terminal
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


def _columns(cells: Sequence[Cell]) -> dict[str, Callable[[Cell], str]]:
    from launch.reports.wording import median_time, number, percent

    columns: dict[str, Callable[[Cell], str]] = {
        "detected": lambda cell: percent(cell["detection_probability"]),
        "no attack": lambda cell: percent(cell["baseline_probability"]),
        "delay": lambda cell: median_time(cell, "detection_delay"),
        "stealth time": lambda cell: median_time(cell, "stealth_time"),
        "damage": lambda cell: number(cell["damage_median"]),
        "after alarm": lambda cell: number(cell["damage_after_alarm_median"]),
        "unsafe": lambda cell: percent(cell["unsafe_probability"]),
    }
    if any(cell["trip_probability"] is not None for cell in cells):
        columns |= {
            "tripped": lambda cell: percent(cell["trip_probability"]),
            "to trip": lambda cell: number(cell["trip_delay_median"]),
            "spurious": lambda cell: percent(cell["spurious_trip_probability"]),
            "cost": lambda cell: number(cell["control_cost_median"]),
        }
    return columns


def _print_cells(result: "CampaignResult") -> None:
    from rich.table import Table

    from launch.campaigns.folder import read_manifest
    from launch.reports import wording

    manifest = read_manifest(result.folder)
    names = [axis["name"] for axis in manifest["axes"]]
    table = Table(box=None, pad_edge=False)
    for name in names:
        table.add_column(printable(name), overflow="fold")
    columns = _columns(result.cells)
    for name in columns:
        table.add_column(name, justify="right", no_wrap=True)
    for cell in result.cells[:_CELLS_PRINTED]:
        labels = [printable(wording.label(cell[name])) for name in names]
        table.add_row(*labels, *[entry(cell) for entry in columns.values()])
    common.show(manifest["title"])
    common.console(width=_TABLE_WIDTH).print(table)
    if (more := len(result.cells) - _CELLS_PRINTED) > 0:
        common.show(f"and {more:,} more cells in cells.csv")
    common.show(
        f"detected: an alarm {wording.window(manifest['window'])}; times and damage are medians"
    )
    common.show(
        "damage: the largest ‖Δe‖ before the first alarm; after alarm: the largest from then on"
    )
    common.show(f"unsafe: {wording.unsafe(result.cells, result.folder)}")
    for sentence in wording.cut_short(result.cells):
        common.show(sentence)
    common.show(f"report: {result.folder / 'report.html'}")
