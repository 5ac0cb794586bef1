"""A single run, step by step."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import count, takewhile

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, NullFormatter, StrMethodFormatter

from launch.reports.figures import ALARM, SERIES, new_figure
from launch.reports.page import Exhibit
from launch.reports.traces import ThinnedTrace

_CHANNELS = 4  # of each signal
_LONGEST_NAME = 32  # characters; a longer one would squeeze the panels away
_SHADE = "#f1f1f1"
_DRAWABLE = 1e100  # Matplotlib's arithmetic overflows near the largest floats


def run_figures(
    trace: ThinnedTrace,
    bound: float | None,
    threshold: float | None,
    names: Mapping[str, str],
    limits: Mapping[str, Sequence[float]],
) -> Iterator[Exhibit]:
    """`names` gives the label of a trace's column, where it has a better one than its own."""
    shared = " Grey marks the attacked steps, and a gap a step with no value."
    if trace.stride > 1:
        shared += f" Lines span the least and the greatest value of every {trace.stride:,} steps."
    simulated = "x_0" in trace.low
    twin = (
        ", and the differences of the residual and of the estimation error from the attack-free "
        "twin's"
    )
    caption = f"The first detector's statistic with every alarm above it{twin * simulated}."
    yield Exhibit(
        "run-detection", _detection(trace, bound, threshold), "Detection", caption + shared
    )
    caption = (
        "Solid lines are the true state, what was sent and what was commanded; dashed lines are "
        f"the estimate, what was received and what was applied. At most {_CHANNELS} channels each; "
        "of more states, those that met a limit. "
        "Dotted lines are the states' limits, where they are in view."
    )
    if not simulated:
        caption = (
            "Solid lines are what the sensors read, what was sent and what was commanded; dashed "
            f"lines are what was received and what was written. At most {_CHANNELS} channels each. "
            "Dotted lines are the readings' limits, where they are in view."
        )
    yield Exhibit("run-signals", _signals(trace, names, limits), "Signals", caption + shared)


def _detection(trace: ThinnedTrace, bound: float | None, threshold: float | None) -> Figure:
    labels = {"statistic": "statistic", "delta_z": "‖Δz‖", "delta_e": "‖Δe‖"}
    labels["code_error"] = "attacker's error in Σ"
    labels = {name: label for name, label in labels.items() if name in trace.low}
    figure, panels = _panels(trace, list(labels.values()))
    for axes, name in zip(panels, labels, strict=True):
        _line(axes, trace, name, SERIES[0])
        values = trace.high[name][trace.high[name] > 0]
        if len(values) and values.max() > 100 and values.max() > 100 * np.quantile(values, 0.1):
            axes.set_yscale("symlog", linthresh=1, linscale=0.5)
            axes.yaxis.get_major_locator().set_params(numticks=5)  # type: ignore[call-arg]
            axes.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
            axes.yaxis.set_minor_formatter(NullFormatter())
    alarms = trace.low["step"][trace.high["alarm"] > 0]
    if len(alarms):
        top = panels[0].get_xaxis_transform()
        panels[0].vlines(alarms, 1.02, 1.1, ALARM, lw=0.8, transform=top, clip_on=False)
        panels[0].text(
            1.01, 1.06, "alarms", color=ALARM, va="center", transform=panels[0].transAxes
        )
    if threshold is not None:
        _level(panels[0], threshold, f"threshold = {threshold:.4g}")
    if bound is not None and "delta_z" in labels:
        _level(panels[1], bound, f"M = {bound:g}")
    for axes in panels:
        axes.autoscale_view(scalex=False)
        axes.set_ylim(bottom=0)
    return figure


def _level(axes: Axes, level: float, label: str) -> None:
    axes.axhline(level, color=ALARM, linestyle="--", linewidth=1)
    # Hung below the line, so that a level at the top stays clear of the alarms' label.
    axes.annotate(
        label, (1.01, level), xycoords=axes.get_yaxis_transform(), xytext=(0, 3),
        textcoords="offset points", color=ALARM, va="top", annotation_clip=False,
    )  # fmt: skip


def _signals(
    trace: ThinnedTrace, names: Mapping[str, str], limits: Mapping[str, Sequence[float]]
) -> Figure:
    pairs = {"state": ("x", "xhat")} if "x_0" in trace.low else {"reading": ("y", "")}
    pairs |= {"sensor link": ("sent", "received"), "input": ("u", "applied")}
    pairs = {label: pair for label, pair in pairs.items() if f"{pair[0]}_0" in trace.low}
    figure, panels = _panels(trace, list(pairs))
    for axes, (solid, dashed) in zip(panels, pairs.values(), strict=True):
        lines, labels = [], []
        shown = list(zip(_channels(trace, solid, limits), SERIES, strict=False))
        for channel, colour in shown:
            lines.append(_line(axes, trace, column := f"{solid}_{channel}", colour))
            labels.append(_shortened(names.get(column, column)))
            if dashed:
                _line(axes, trace, f"{dashed}_{channel}", colour, "--")
        axes.set_ylim(axes.get_ylim())  # a distant limit must not flatten the signals
        for channel, colour in shown:
            for level in limits.get(f"{solid}_{channel}", ()):
                axes.axhline(level, color=colour, linestyle=":", linewidth=0.9)
        blanks = [""] * len(lines)
        legend = axes.legend(
            lines, blanks, loc="center left", bbox_to_anchor=(1, 0.5), labelspacing=0.15
        )
        # Names stay text: Matplotlib would typeset "$…$", and drop one that starts with "_".
        for text, label in zip(legend.get_texts(), labels, strict=True):
            text.set(text=label, parse_math=False)
    return figure


def _channels(trace: ThinnedTrace, signal: str, limits: Mapping[str, Sequence[float]]) -> list[int]:
    """The first few; but where there are more, those that met a limit, if any did."""
    every = list(takewhile(lambda channel: f"{signal}_{channel}" in trace.low, count()))

    def meets_a_limit(channel: int) -> bool:
        low, high = trace.low[column := f"{signal}_{channel}"], trace.high[column]
        return any((low <= at).any() and (high >= at).any() for at in limits.get(column, ()))

    met = list(filter(meets_a_limit, every)) if len(every) > _CHANNELS else []
    return (met or every)[:_CHANNELS]


def _shortened(name: str) -> str:
    """Cut in the middle, since the unit comes last."""
    name = "".join(each if each.isprintable() else " " for each in name)
    half = _LONGEST_NAME // 2
    return name if len(name) <= _LONGEST_NAME else f"{name[: half - 1]}…{name[-half:]}"


def _panels(trace: ThinnedTrace, labels: Sequence[str]) -> tuple[Figure, list[Axes]]:
    figure = new_figure(7.0, 0.5 + 1.45 * len(labels))
    panels: list[Axes] = list(figure.subplots(len(labels), sharex=True, squeeze=False).flat)
    attacked = np.concatenate([[0], trace.high["attacked"] > 0, [0]])
    edges = np.flatnonzero(np.diff(attacked)).reshape(-1, 2)
    first, last = trace.low["step"][edges[:, 0]], trace.high["step"][edges[:, 1] - 1]
    spans = list(zip(first - 0.5, last - first + 1, strict=True))
    for axes, label in zip(panels, labels, strict=True):
        shade = PolyCollection(
            [[(x, 0), (x, 1), (x + width, 1), (x + width, 0)] for x, width in spans],
            facecolors=_SHADE, linewidths=0, zorder=0, transform=axes.get_xaxis_transform(),
        )  # fmt: skip
        axes.add_collection(shade, autolim=False)
        axes.set_ylabel(label)
    panels[-1].set(xlabel="step", xlim=(0, max(1, trace.rows - 1)))
    panels[-1].xaxis.set_major_locator(MaxNLocator(8, integer=True, steps=[1, 2, 5, 10]))
    figure.align_ylabels()
    return figure, panels


def _line(axes: Axes, trace: ThinnedTrace, name: str, colour: str, dashes: str = "-") -> Line2D:
    steps, values = trace.line(name)
    values = np.where(abs(values) < _DRAWABLE, values, np.nan)
    known = np.pad(~np.isnan(values), 1)
    alone = known[1:-1] & ~known[:-2] & ~known[2:]  # a line cannot show a point between two gaps
    (line,) = axes.plot(steps, values, dashes, color=colour, linewidth=0.9, label=name)
    axes.plot(steps[alone], values[alone], ".", color=colour, markersize=2)
    return line
