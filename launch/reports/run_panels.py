"""The panels from which a run's figures are made. Each has the steps across."""

from collections.abc import Sequence
from itertools import count, takewhile

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, NullFormatter, StrMethodFormatter

from launch.engines.traces import ThinnedTrace
from launch.reports.stored_run import StoredRun
from sigmaloop.display.figures import ALARM

LABELS = {
    "statistic": "statistic", "delta_z": "‖Δz‖", "delta_e": "‖Δe‖",
    "code_error": "attacker's error in Σ",
}  # fmt: skip
_LONGEST_NAME = 32  # characters; a longer one would squeeze the panels away
_FAR_PAST_LEVEL, _BLOW_UP = 12, 1000  # times the size that matters; the axis then turns logarithmic
_SHADE = "#f1f1f1"
_DRAWABLE = 1e100  # Matplotlib's arithmetic overflows near the largest floats


def frame(axes: Axes, trace: ThinnedTrace, steps: int) -> None:
    """Shade the attacked steps, on an axis that is so many steps long."""
    attacked = np.concatenate([[0], trace.high["attacked"] > 0, [0]])
    edges = np.flatnonzero(np.diff(attacked)).reshape(-1, 2)
    first, last = trace.low["step"][edges[:, 0]], trace.high["step"][edges[:, 1] - 1]
    shade = PolyCollection(
        [[(a, 0), (a, 1), (b, 1), (b, 0)] for a, b in zip(first - 0.5, last + 0.5, strict=True)],
        facecolors=_SHADE, linewidths=0, zorder=0, transform=axes.get_xaxis_transform(),
    )  # fmt: skip
    axes.add_collection(shade, autolim=False)
    axes.set_xlim(0, max(1, steps - 1))
    axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))


def line(axes: Axes, trace: ThinnedTrace, name: str, colour: str, dashes: str = "-") -> Line2D:
    steps, values = trace.line(name)
    values = np.where(abs(values) < _DRAWABLE, values, np.nan)
    known = np.pad(~np.isnan(values), 1)
    alone = known[1:-1] & ~known[:-2] & ~known[2:]  # a line cannot show a point between two gaps
    (drawn,) = axes.plot(steps, values, dashes, color=colour, linewidth=0.9, label=name)
    axes.plot(steps[alone], values[alone], ".", color=colour, markersize=2)
    return drawn


def mark_alarms(axes: Axes, trace: ThinnedTrace) -> bool:
    """Just above the panel. Says whether there are any."""
    alarms, top = trace.low["step"][trace.high["alarm"] > 0], axes.get_xaxis_transform()
    if len(alarms):
        axes.vlines(alarms, 1.02, 1.1, ALARM, lw=0.8, transform=top, clip_on=False)
    return bool(len(alarms))


def level_of(run: StoredRun, name: str) -> tuple[str, float] | None:
    """What a measure is read against."""
    threshold = next(iter(run.thresholds.values()), None)
    label, level = {
        "statistic": ("threshold", threshold),
        "delta_z": ("M", run.residual_bound),
    }.get(name, ("", None))
    return None if level is None else (label, level)


def scale_measure(axes: Axes, runs: Sequence[StoredRun], name: str) -> None:
    """From zero to a size that matters at least, so that rounding is never blown up."""
    values = np.concatenate([run.trace.high.get(name, []) for run in runs])
    values = values[(values > 0) & (values < _DRAWABLE)]
    least = max(_size_that_matters(run, name) for run in runs)
    top = max(values.max(initial=0), least) or 1
    if least and top > least * (_FAR_PAST_LEVEL if level_of(runs[0], name) else _BLOW_UP):
        linear = 10 ** np.floor(np.log10(least))
        axes.set_yscale("symlog", linthresh=linear, linscale=0.5)
        axes.yaxis.get_major_locator().set_params(numticks=5)  # type: ignore[call-arg]
        axes.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
        axes.yaxis.set_minor_formatter(NullFormatter())
        top *= 1.5
    axes.set_ylim(-0.03 * (least if axes.get_yscale() == "symlog" else top), 1.08 * top)


def channels(trace: ThinnedTrace, signal: str) -> list[str]:
    return list(takewhile(trace.low.__contains__, (f"{signal}_{index}" for index in count())))


def meets_a_limit(run: StoredRun, column: str) -> bool:
    low, high = run.trace.low[column], run.trace.high[column]
    return any((low <= at).any() and (high >= at).any() for at in run.limits(column))


def shortened(name: str) -> str:
    """Cut in the middle, since the unit comes last."""
    name = "".join(each if each.isprintable() else " " for each in name)
    half = _LONGEST_NAME // 2
    return name if len(name) <= _LONGEST_NAME else f"{name[: half - 1]}…{name[-half:]}"


def _size_that_matters(run: StoredRun, name: str) -> float:
    if name != "delta_e":
        return (level_of(run, name) or ("", 1.0))[1]
    high = run.trace.high
    usual = slice(max(1, int(np.append(high["attacked"] > 0, True).argmax())))
    errors = [high[x][usual] - high[f"xhat{x[1:]}"][usual] for x in channels(run.trace, "x")]
    return float(np.median(np.hypot.reduce(np.nan_to_num(np.abs(errors))))) if errors else 0
