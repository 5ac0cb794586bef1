"""A campaign at a glance: for each cell, whether the attack is detected and what it does."""

from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import PercentFormatter

from launch.reports import wording
from launch.reports.grid import CellRow, GridAxis, label_of, numbered, pages, title_of, varying
from sigmaloop.base.arrays import Array
from sigmaloop.display.figures import ALARM, MUTED, SERIES, new_figure, wrapped
from sigmaloop.display.page import Exhibit

_ROWS = 40  # in one figure


def cell_charts(axes: Sequence[GridAxis], cells: Sequence[CellRow]) -> Iterator[Exhibit]:
    for index, part in enumerate(pages(cells, _ROWS)):
        yield Exhibit(numbered("cells", index), _draw(varying(axes), part), "Every cell", "")


def _draw(axes: Sequence[GridAxis], cells: Sequence[CellRow]) -> Figure:
    figure = new_figure(9, 1.5 + 0.27 * max(len(cells), 2))
    detected, unsafe, damage = figure.subplots(1, 3, sharey=True)
    _shares(detected, cells, "detection", "baseline_probability", SERIES[0])
    _shares(unsafe, cells, "unsafe", "baseline_unsafe_probability", ALARM)
    medians = _column(cells, "damage_median")
    bars = damage.barh(range(len(cells)), np.nan_to_num(medians), 0.6, color=SERIES[3])
    damage.bar_label(bars, list(map(_damage, cells)), padding=3)
    damage.set(xlim=(0, 2.2 * max(np.fmax.reduce(medians, initial=0), 1e-6)), xticks=[])
    damage.spines["bottom"].set_visible(False)
    titles = (
        "trials detected",
        "trials past the limits",
        "median ‖Δe‖ before an\nalarm (and after it)",
    )
    for panel, title in zip((detected, unsafe, damage), titles, strict=True):
        panel.set_title(title)
        panel.tick_params(axis="y", length=0)
    labels = [wrapped(label_of(cell, axes), 44, 1) for cell in cells]
    detected.set_yticks(range(len(cells)), labels, parse_math=False)
    detected.set_ylim(len(cells) - 0.5, -0.5)
    detected.set_ylabel(wrapped(title_of(axes), 20 + 2 * len(cells), 2), parse_math=False)
    keys = [
        Patch(color=MUTED, alpha=0.6, label="under attack"),
        Line2D([], [], color="black", linewidth=1, label="95% interval"),
        Line2D([], [], color="black", ls="", marker="o", mfc="white", ms=4, label="with no attack"),
    ]
    figure.legend(handles=keys, loc="outside lower center", ncols=len(keys))
    return figure


def _shares(panel: Axes, cells: Sequence[CellRow], name: str, twin: str, colour: str) -> None:
    rows = np.arange(len(cells))
    share, low, high = (_column(cells, f"{name}_{end}") for end in ("probability", "low", "high"))
    known = ~np.isnan(share)
    panel.barh(rows[known], share[known], 0.6, color=colour, alpha=0.7)
    panel.hlines(rows[known], low[known], high[known], color="black", linewidth=1)
    panel.plot(_column(cells, twin), rows, "o", color="black", mfc="white", ms=4, clip_on=False)
    for row in rows[~known]:
        panel.text(0.03, row, wording.ABSENT, va="center")
    panel.set(xlim=(0, 1), xticks=[0, 0.5, 1])
    panel.xaxis.set_major_formatter(PercentFormatter(1))


def _damage(cell: CellRow) -> str:
    """A prompt alarm leaves no damage before it, however much comes after."""
    before, after = cell["damage_median"], cell["damage_after_alarm_median"]
    return wording.number(before) + ("" if after is None else f" ({wording.number(after)})")


def _column(cells: Sequence[CellRow], key: str) -> Array:
    return np.array([cell[key] for cell in cells], float)
