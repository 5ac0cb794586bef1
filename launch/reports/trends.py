"""Stealth time against a numeric key, such as N or the period, with the damage beside it."""

import re
from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, PercentFormatter, StrMethodFormatter

from launch.campaigns.columns import CELL_COLUMNS
from launch.reports import wording
from launch.reports.curves import add_legend
from launch.reports.grid import (
    CellRow,
    GridAxis,
    grouped,
    label_of,
    numbered,
    pages,
    title_of,
    varying,
)
from sigmaloop.base.arrays import Array, Mask
from sigmaloop.display.figures import Style, line_style, new_figure, wrapped
from sigmaloop.display.page import Exhibit

_LINES = 10  # in one figure
_CHARACTERS_ACROSS = 36  # a panel
_CHANCE = "#d5d5d5"
_NEGLIGIBLE = 1e-6  # of the largest value: rounding, which would take up most of a log scale
_ROUNDING = 1e-12  # where no value is larger, an axis that fitted them would show only that
_ENDLESS = ("never", "omit")
_KNOWN_KEYS = {"observe": "N, the steps eavesdropped", "period": "the period of Σ"}
_CAPTION = (
    "Medians over the trials. Bars are 95% intervals. A triangle is a lower bound: over half the "
    "trials never passed M in the steps watched. A long stealth time is harmless if the damage "
    "stays small. The broad grey line is the twins' chance of an alarm."
)


def numeric_axes(axes: Sequence[GridAxis]) -> list[GridAxis]:
    """Those with two numbers or more. Words among them, such as "never", are plotted after."""
    return [
        axis for axis in axes if sum(not isinstance(label, str) for label in axis["labels"]) > 1
    ]


def trend_figures(
    axes: Sequence[GridAxis], cells: Sequence[CellRow], along: GridAxis
) -> Iterator[Exhibit]:
    others = [axis for axis in varying(axes) if axis is not along]
    lines = [line for line in grouped(cells, others) if any(cell["attacked"] for cell in line)]
    stem = re.sub(r"[^a-z0-9]+", "-", along["name"].lower())[:60].strip("-")
    for index, part in enumerate(pages(lines, _LINES)):
        figure = _draw(part, along)
        if others:
            add_legend(figure, title_of(others), [label_of(line[0], others) for line in part])
        heading = f"Stealth time against {_meaning(along)}"
        yield Exhibit(numbered(f"trend-{stem}", index), figure, heading, _CAPTION)


def _meaning(axis: GridAxis) -> str:
    name: str = axis["name"]
    if name.startswith("attacks.") and name.endswith(".observe"):
        return _KNOWN_KEYS["observe"]
    return _KNOWN_KEYS["period"] if name == "coding.period" else name.removeprefix("sweep.")


def _positions(labels: Sequence[float | str]) -> dict[float | str, float]:
    """Where each label goes, from left to right; by its logarithm if they span a wide range."""
    numbers = sorted(label for label in labels if not isinstance(label, str))
    places = np.array(numbers, float)
    if numbers[0] > 0 and numbers[-1] >= 20 * numbers[0]:
        places = np.log(places)
    places = (places - places[0]) / (places[-1] - places[0] or 1)
    words = sorted((each for each in labels if isinstance(each, str)), key=_ENDLESS.__contains__)
    beyond = [1.2 + 0.2 * index for index in range(len(words))]
    return dict(zip([*numbers, *words], [*places.tolist(), *beyond], strict=True))


def _draw(lines: Sequence[Sequence[CellRow]], along: GridAxis) -> Figure:
    positions = _positions(along["labels"])
    learns = any(cell["code_error_median"] is not None for line in lines for cell in line)
    figure = new_figure(7.0, 5.4)
    stealth, damage, detection, last = figure.subplots(2, 2, sharex=True).flat
    last_key = "code_error_median" if learns else "control_cost_median"
    for index, line in enumerate(lines):
        ordered = sorted(line, key=lambda cell: positions[cell[along["name"]]])
        x = np.array([positions[cell[along["name"]]] for cell in ordered])
        column = {key: _values(ordered, key) for key in CELL_COLUMNS}
        style = line_style(index)
        median, horizon = column["stealth_time_median"], column["horizon"]
        _plot(stealth, x, np.fmin(median, horizon), style, bounds=np.isnan(median))
        high = np.fmin(column["stealth_time_high"], horizon)
        _bars(stealth, x, column["stealth_time_low"], high, style)
        _plot(damage, x, column["stealth_damage_median"], style)
        _plot(detection, x, column["detection_probability"], style)
        _bars(detection, x, column["detection_low"], column["detection_high"], style)
        detection.plot(x, column["baseline_probability"], color=_CHANCE, lw=3, zorder=0)
        _plot(last, x, column[last_key], style)
    stealth.set_ylabel("stealth time, steps")
    damage.set_ylabel("damage ‖Δe‖ while stealthy")
    detection.set(ylabel="detection probability", ylim=(-0.03, 1.03))
    detection.yaxis.set_major_formatter(PercentFormatter(1))
    last.set_ylabel("attacker's error in Σ" if learns else "control cost a step")
    for axes in (stealth, damage, last):
        _scale(axes)
    ticks = _spaced(positions)
    last.set_xticks([positions[tick] for tick in ticks], map(_tick_text, ticks))
    for axes in (detection, last):
        axes.set_xlabel(wrapped(_meaning(along), 44, 2))
    return figure


def _values(cells: Sequence[CellRow], key: str) -> Array:
    return np.array([cell[key] for cell in cells], float)


def _plot(axes: Axes, x: Array, y: Array, style: Style, bounds: Mask | None = None) -> None:
    bounds = np.zeros(len(x), bool) if bounds is None else bounds
    # A value such as "never" is off the scale, so no line joins it.
    axes.plot(x[x <= 1], y[x <= 1], **style)
    axes.plot(x[~bounds], y[~bounds], "o", color=style["color"], markersize=3.5)
    axes.plot(x[bounds], y[bounds], "^", color=style["color"], markersize=6.5, fillstyle="none")


def _bars(axes: Axes, x: Array, low: Array, high: Array, style: Style) -> None:
    known = ~np.isnan(low)
    axes.vlines(x[known], low[known], high[known], color=style["color"], linewidth=1)


def _scale(axes: Axes) -> None:
    """Logarithmic where the values span a wide range, and else from zero."""
    values = np.concatenate([np.asarray(line.get_ydata(), float) for line in axes.lines])
    positive = values[np.isfinite(values) & (values > 0)]
    if not len(positive) or positive.max() < _ROUNDING:
        axes.set_ylim(-0.03, 1)
        return
    if positive.max() < 30 * positive.min():
        axes.set_ylim(0, 1.08 * axes.dataLim.y1)
        return
    if (values < (floor := _NEGLIGIBLE * positive.max())).any():
        linear = 10 ** np.floor(np.log10(positive[positive >= floor].min()))
        axes.set_yscale("symlog", linthresh=linear, linscale=0.4)
        axes.set_ylim(-0.15 * linear, 1.5 * axes.dataLim.y1)
    else:
        axes.set_yscale("log")
        narrow = positive.max() < 300 * positive.min()
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if narrow else (1,), numticks=7))
    axes.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axes.yaxis.set_minor_formatter(NullFormatter())


def _spaced(positions: dict[float | str, float]) -> list[float | str]:
    """The labels that can be written without touching."""
    span = max(positions.values())
    kept: list[float | str] = []
    for label, place in positions.items():
        if kept:
            characters = (len(_tick_text(label)) + len(_tick_text(kept[-1]))) / 2 + 0.7
            if place - positions[kept[-1]] < span * characters / _CHARACTERS_ACROSS:
                continue
        kept.append(label)
    return kept


def _tick_text(label: float | str) -> str:
    return f"{label:.4g}" if isinstance(label, float) else wording.label(label)[:10]
