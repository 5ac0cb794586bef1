"""ROC curves and stealth-time curves: a panel for each row of the grid, a line for each column."""

import itertools
from collections.abc import Callable, Container, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from launch.campaigns.folder import CURVES
from launch.campaigns.result import damaged, read_rows
from launch.reports.grid import Grid, numbered, pages
from sigmaloop.display.figures import Style, line_style, new_figure, wrapped
from sigmaloop.display.page import Exhibit

_PANELS, _LINES = 12, 10  # in one figure

Points = tuple[list[float], list[float]]


@dataclass(frozen=True)
class CurveKind:
    name: str
    curve: str  # as curves.csv names it
    heading: str
    caption: str
    x_label: str
    y_label: str
    draw: Callable[[Axes, Points, Style], None]
    finish: Callable[[Axes], None]


def _draw_roc(axes: Axes, points: Points, style: Style) -> None:
    axes.plot(*points, **style)


def _finish_roc(axes: Axes) -> None:
    axes.plot([0, 1], [0, 1], color="#bbbbbb", linewidth=0.7, zorder=0)
    axes.set(xlim=(-0.03, 1.03), xticks=[0, 0.5, 1])


def _draw_survival(axes: Axes, points: Points, style: Style) -> None:
    axes.step([0, *points[0]], [1, *points[1]], where="post", **style)


def _finish_survival(axes: Axes) -> None:
    if axes.dataLim.x1 > 30:
        axes.set_xscale("symlog", linthresh=1, linscale=0.4)
        axes.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    else:
        axes.xaxis.set_major_locator(MaxNLocator(4, integer=True))
    axes.set_xlim(0, max(1, axes.dataLim.x1))


ROC = CurveKind(
    "roc", "roc", "ROC curves",
    "The share of trials, and of their twins, in which the first detector's statistic passes a "
    "threshold between the attack's first step and the end of the run, as that threshold falls. "
    "The diagonal is chance. A link's alarm, for a rejected packet, a silence or the actuator's "
    "gate, counts at every threshold; those of further detectors do not count.",
    "false-alarm probability", "detection probability", _draw_roc, _finish_roc,
)  # fmt: skip
SURVIVAL = CurveKind(
    "survival", "stealth_time", "How long the attack stays stealthy",
    "The share of trials in which ‖Δz‖ has not yet passed M (Kaplan–Meier). A line that ends "
    "above zero shows the trials that never passed it.",
    "steps since the attack's first", "share still stealthy", _draw_survival, _finish_survival,
)  # fmt: skip


def curve_figures(folder: Path, grid: Grid, kind: CurveKind) -> Iterator[Exhibit]:
    parts = itertools.product(
        pages(range(len(grid.rows)), _PANELS), pages(range(len(grid.columns)), _LINES)
    )
    for index, (rows, columns) in enumerate(parts):
        wanted = {str(grid.cells[row][column]["cell"]) for row in rows for column in columns}
        if points := _read_points(folder / CURVES, kind.curve, wanted):
            figure = _draw(grid, kind, rows, columns, points)
            yield Exhibit(numbered(kind.name, index), figure, kind.heading, kind.caption)


def _read_points(path: Path, curve: str, cells: Container[str]) -> dict[int, Points]:
    points: dict[int, Points] = {}
    try:
        for row in read_rows(path):
            if row["curve"] == curve and row["cell"] in cells:
                xs, ys = points.setdefault(int(row["cell"]), ([], []))
                xs.append(float(row["x"]))
                ys.append(float(row["y"]))
    except (ValueError, KeyError, TypeError) as error:
        raise damaged(path, error) from None
    return points


def _draw(
    grid: Grid, kind: CurveKind, rows: Sequence[int], columns: Sequence[int],
    points: dict[int, Points],
) -> Figure:  # fmt: skip
    rows = [row for row in rows if any(grid.cells[row][at]["cell"] in points for at in columns)]
    across = 2 if len(rows) == 4 else min(len(rows), 3 if len(rows) in (3, 5, 6, 9) else 4)
    down = -(-len(rows) // across)
    width, height = (4.6, 3.2) if across == 1 else (7.0, 0.6 + (2.1 if across < 4 else 1.7) * down)
    figure = new_figure(width, height + 0.6 * bool(grid.across))
    for place, row in enumerate(rows):
        axes = figure.add_subplot(down, across, place + 1)
        for index, column in enumerate(columns):
            if line := points.get(grid.cells[row][column]["cell"]):
                kind.draw(axes, line, line_style(index))
        kind.finish(axes)
        axes.set(ylim=(-0.03, 1.03), yticks=[0, 0.5, 1])
        axes.tick_params(labelleft=place % across == 0)
        name = grid.rows[row]
        if name and not name[0].isalpha():
            keys = grid.down.removeprefix("attacks.0.").replace(", attacks.0.", ", ")
            name = f"{keys} = {name}"
        axes.set_title(wrapped(name, 84 // across, 2))
    figure.supxlabel(kind.x_label, size=9)
    figure.supylabel(kind.y_label, size=9)
    if grid.across:
        add_legend(figure, grid.across, [grid.columns[column] for column in columns])
    return figure


def add_legend(figure: Figure, title: str, labels: Sequence[str]) -> None:
    texts = [wrapped(label, 30, 2) for label in labels]
    longest = max(len(line) for text in texts for line in text.split("\n"))
    fitting = max(1, int(figure.get_figwidth() / (0.6 + 0.068 * longest)))
    lines = -(-len(labels) // fitting)
    figure.set_figheight(figure.get_figheight() + 0.2 * (lines - 1))
    figure.legend(
        [Line2D([], [], **line_style(index)) for index in range(len(labels))], texts,
        title=wrapped(title, 60, 2), loc="outside upper center", ncols=-(-len(labels) // lines),
        handlelength=2.6, columnspacing=1.4, title_fontproperties={"weight": "bold"},
    )  # fmt: skip
