"""Attack against defence. Colour is earned only by doing better than false alarms alone."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import matplotlib
import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize, to_hex
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from launch.reports import wording
from launch.reports.grid import CellRow, Grid, numbered, pages
from sigmaloop.display.figures import new_figure, wrapped
from sigmaloop.display.page import Entry, Exhibit, Row

SIGNIFICANCE = 0.01
_ROWS, _COLUMNS = 20, 9  # in one figure
_BLANK, _HATCH, _INK = "#f3f3f3", "#d0d0d0", "#1c1e21"
_SHADES = matplotlib.colormaps["Blues"]


class Tile(NamedTuple):
    text: str
    small_print: str = ""
    shade: float | None = None  # from 0 to 1; None leaves it uncoloured
    hatched: bool = False


@dataclass(frozen=True)
class HeatMap:
    name: str
    heading: str
    scale: str
    caption: str
    tile: Callable[[CellRow], Tile]


def detection_map(window: int | None) -> HeatMap:
    def tile(cell: CellRow) -> Tile:
        if not cell["attacked"]:
            return _unattacked(cell)
        tile = _against_chance(cell["detection_probability"], cell["baseline_probability"])
        if cell["chance_p_value"] < SIGNIFICANCE:
            return tile
        return tile._replace(shade=None, hatched=True)

    caption = (
        f"The share P of trials with an alarm {wording.window(window)}, and in brackets the share "
        "P₀ of their attack-free twins. Colour shows how much of the way from P₀ to 100% the "
        "defence goes. A hatched cell is not shown to be above chance (McNemar's exact paired "
        f"test, one-sided, at {SIGNIFICANCE:.0%} for each cell)."
    )
    return HeatMap("detection", "Detection probability", "(P − P₀) / (1 − P₀)", caption, tile)


def alarm_rate_map() -> HeatMap:
    def tile(cell: CellRow) -> Tile:
        if cell["alarm_rate"] is None:
            return _unattacked(cell)
        return _against_chance(cell["alarm_rate"], cell["baseline_alarm_rate"])

    caption = (
        "The share r of attacked steps that raised an alarm, and in brackets the twins' "
        "false-alarm rate r₀. Unlike the chance of any alarm, r₀ does not grow with the length of "
        "the run."
    )
    return HeatMap("alarm-rate", "Alarms a step", "(r − r₀) / (1 − r₀)", caption, tile)


def breach_map() -> HeatMap:
    def tile(cell: CellRow) -> Tile:
        if not cell["attacked"]:
            return _unattacked(cell)
        if not (breaches := cell["breaches"]):
            return Tile("no breach")
        tile = _against_chance(cell["breaches_detected"], cell["breaches_baseline"])
        return tile._replace(small_print=f"{tile.small_print}\nof {breaches:,}")

    caption = (
        "A breach is the attack moving the state or the estimation error by ten times its normal "
        "size. Each cell gives the share P of breaches with an alarm at that step or before, in "
        "brackets the share P₀ that false alarms alone would give, and the number of breaches."
    )
    return HeatMap("breaches", "Breaches detected in time", "(P − P₀) / (1 − P₀)", caption, tile)


def heat_maps(grid: Grid, kind: HeatMap) -> Iterator[Exhibit]:
    parts = itertools.product(
        pages(range(len(grid.rows)), _ROWS), pages(range(len(grid.columns)), _COLUMNS)
    )
    for index, (rows, columns) in enumerate(parts):
        name = numbered(f"heat-map-{kind.name}", index)
        figure, table = _draw(grid, kind, rows, columns), _table(grid, kind, rows, columns)
        yield Exhibit(name, figure, kind.heading, kind.caption, table)


def _against_chance(share: float, chance: float) -> Tile:
    shade = max(0.0, share - chance) / (1 - chance) if chance < 1 else 0.0
    return Tile(wording.percent(share), f"({wording.percent(chance)})", shade)


def _unattacked(cell: CellRow) -> Tile:
    return Tile("failed" if cell["failed"] == cell["trials"] else "no attack")


def _table(grid: Grid, kind: HeatMap, rows: Sequence[int], columns: Sequence[int]) -> list[Row]:
    def entry(cell: CellRow) -> Entry:
        tile = kind.tile(cell)
        face, ink = _colours(tile)
        if tile.hatched:
            face = f"repeating-linear-gradient(135deg, white 0 4px, {_HATCH} 4px 5px)"
        return Entry(tile.text, tile.small_print, f"background: {face}; color: {ink}")

    corner = (f"{grid.down} ↓" * bool(grid.down), f"{grid.across} →" * bool(grid.across))
    table: list[Row] = [[corner, *(grid.columns[column] for column in columns)]]
    for row in rows:
        table.append([grid.rows[row], *(entry(grid.cells[row][column]) for column in columns)])
    return table


def _colours(tile: Tile) -> tuple[str, str]:
    """Of its face and its text."""
    face = _BLANK if tile.shade is None else to_hex(_SHADES(tile.shade))
    return face, "white" if (tile.shade or 0) > 0.55 else _INK


def _draw(grid: Grid, kind: HeatMap, rows: Sequence[int], columns: Sequence[int]) -> Figure:
    tiles = [[kind.tile(grid.cells[row][column]) for column in columns] for row in rows]
    lines = 2 + max(tile.small_print.count("\n") for row in tiles for tile in row)
    row_labels = [wrapped(grid.rows[row], 24, 2) for row in rows]
    margin = 0.07 * max(len(line) for label in row_labels for line in label.split("\n"))
    height = 1.0 + max(0.9, 0.19 * lines * len(rows))
    figure = new_figure(1.4 + margin + max(1.6, 0.76 * len(columns)), height)
    axes = figure.subplots()
    for y, x in np.ndindex(len(rows), len(columns)):
        tile = tiles[y][x]
        face, ink = _colours(tile)
        corner = (x - 0.5, y - 0.5)
        if tile.hatched:
            axes.add_artist(Rectangle(corner, 1, 1, fc="white", ec=_HATCH, hatch="////", lw=0))
        border = Rectangle(corner, 1, 1, fc=face, fill=not tile.hatched, ec="white", lw=1.5)
        axes.add_artist(border)
        texts = [(tile.text, 0.0, 8)]
        if tile.small_print:
            texts = [(tile.text, 4.5 * (lines - 1), 9), (tile.small_print, -5.5, 7)]
        for text, rise, size in texts:
            axes.annotate(
                text, (x, y), (0, rise), textcoords="offset points", ha="center", va="center",
                color=ink, size=size, in_layout=False,
            )  # fmt: skip
    axes.set(xlim=(-0.5, len(columns) - 0.5), ylim=(len(rows) - 0.5, -0.5))
    axes.set_xticks(range(len(columns)), [wrapped(grid.columns[at], 11, 4) for at in columns])
    axes.set_yticks(range(len(rows)), row_labels)
    axes.set_xlabel(wrapped(grid.across, 60, 2), weight="bold")
    axes.set_ylabel(wrapped(grid.down, int(9 * height), 2), weight="bold")
    axes.xaxis.set_label_position("top")
    axes.tick_params(length=0, labeltop=True, labelbottom=False)
    axes.spines[:].set_visible(False)
    shades = ScalarMappable(Normalize(0, 1), _SHADES)
    bar = figure.colorbar(shades, ax=axes, label=kind.scale, aspect=7 * height, pad=0.02)
    bar.outline.set_visible(False)
    return figure
