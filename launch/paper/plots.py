"""The five result figures, each with the numbers that it draws."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from launch.paper.runs import (
    ESTIMATED_FROM,
    LEARNT_FROM,
    PRINTED_N,
    TRIALS,
    WATCH,
    Experiments,
    M,
    Trials,
)
from sigmaloop.base.arrays import Array
from sigmaloop.display.figures import ALARM, MUTED, SERIES, new_figure

Series = dict[str, Array]
_CLOSE_UP = 100  # steps
_LEARNER_COLOURS = (SERIES[4], SERIES[5], ALARM)
_LABELS = {"delta_z": "residual change ‖Δz‖", "delta_e": "error change ‖Δe‖"}


class Plot(NamedTuple):
    name: str
    figure: Figure
    tables: Mapping[str, Series]  # by the suffix of the file's name


class _Curve(NamedTuple):
    column: str
    label: str
    colour: str
    trials: Trials


def plots(done: Experiments) -> Iterator[Plot]:
    uncoded = _Curve("uncoded", "no code", MUTED, done.uncoded)
    first = _Curve("sigma1", "coded by Σ₁", SERIES[0], done.sigma_1)
    second = _Curve("sigma2", "coded by Σ₂", SERIES[0], done.sigma_2)
    yield _single("1-residual-sigma1", "The stealthy attack under Σ₁", "delta_z", uncoded, first)
    yield _single("2-residual-sigma2", "The stealthy attack under Σ₂", "delta_z", uncoded, second)
    yield _single("3-error-sigma2", "The attack's damage under Σ₂", "delta_e", uncoded, second)
    ignorant = _Curve("ignored", "Σ₃, ignored", SERIES[5], done.sigma_3)
    yield _estimate(done, uncoded, ignorant)
    yield _effect_of_n(done, ignorant)


def _single(name: str, title: str, signal: str, *curves: _Curve) -> Plot:
    figure = new_figure(6, 3.8)
    axes = figure.subplots()
    columns = _draw(axes, signal, curves, WATCH)
    axes.set_title(title)
    axes.legend(loc="upper left")
    return Plot(name, figure, {"": columns})


def _estimate(done: Experiments, uncoded: _Curve, ignorant: _Curve) -> Plot:
    learnt = done.learnt["bilinear"][ESTIMATED_FROM]
    curves = uncoded, ignorant, _Curve("estimated", "Σ₃, injecting Σ̂yᵃ", SERIES[0], learnt)
    figure = new_figure(10, 4)
    left, right = figure.subplots(1, 2)
    columns = _draw(left, "delta_z", curves, _CLOSE_UP, band=True)
    columns |= _draw(right, "delta_e", curves, _CLOSE_UP, band=True)
    left.set_ylim(0, 4 * M)
    right.legend(*left.get_legend_handles_labels(), loc="upper left")
    figure.suptitle(
        f"Σ̂ from {ESTIMATED_FROM} steps by the paper's learner: median and quartiles of "
        f"{TRIALS} trials"
    )
    return Plot("4-estimated-sigma", figure, {"": columns})


def _effect_of_n(done: Experiments, ignorant: _Curve) -> Plot:
    learnt = [
        _Curve(f"n{heard}", f"N = {heard}", colour, done.learnt["bilinear"][heard])
        for heard, colour in zip(PRINTED_N, SERIES, strict=False)
    ]
    figure = new_figure(10, 7.5)
    (residual, error), (time, damage) = figure.subplots(2, 2)
    columns = _draw(residual, "delta_z", (ignorant, *learnt), _CLOSE_UP)
    residual.lines[0].set(linestyle=(0, (2, 3)), zorder=3)  # N = 2 lies right under it
    residual.set(ylim=(0, 5 * M), title="The paper's learner")
    residual.legend(loc="upper right", fontsize=8.5)

    table: Series = {"N": np.array(LEARNT_FROM, float)}
    panels = (
        (error, "code_error", "‖Σ⁻¹Σ̂ − I‖", "Error of the estimate"),
        (time, "stealth_time", "Tₛ, steps", f"Stealth time (▲: still hidden after {WATCH} steps)"),
        (damage, "damage", "‖Δe‖ by then", "Damage while hidden"),
    )
    for axes, measure, label, title in panels:
        # Colours of their own, since the first panel's stand for values of N.
        for (learner, runs), colour in zip(done.learnt.items(), _LEARNER_COLOURS, strict=True):
            values = np.array([getattr(runs[heard], measure) for heard in LEARNT_FROM])
            table[f"{learner}_{measure}"] = values
            censored = np.isinf(values)
            axes.plot(LEARNT_FROM, np.where(censored, WATCH, values), ".-", c=colour, label=learner)
            axes.plot(table["N"][censored], np.full(censored.sum(), WATCH), "^", c=colour)
        if measure != "code_error":
            axes.axhline(getattr(ignorant.trials, measure), c=MUTED, ls=":", label="Σ₃ ignored")
        axes.set(xscale="log", yscale="log", xlabel="steps heard, N", ylabel=label, title=title)
    error.legend(*damage.get_legend_handles_labels(), loc="center right")
    figure.suptitle(f"The effect of eavesdropping for N steps on Σ₃: medians of {TRIALS} trials")
    return Plot("5-effect-of-n", figure, {"": columns, "-learners": table})


def _draw(
    axes: Axes, signal: str, curves: tuple[_Curve, ...], steps: int, *, band: bool = False
) -> Series:
    step = np.arange(steps, dtype=float)
    columns = {"step": step}
    for curve in curves:
        values = getattr(curve.trials, signal)[:steps]
        low, median, high = np.quantile(values, (0.25, 0.5, 0.75), axis=1)
        name = f"{signal}_{curve.column}"
        columns[name] = median
        time = f"  (Tₛ {_equals(curve.trials.shown_time)})" * (signal == "delta_z")
        axes.plot(step, median, color=curve.colour, label=curve.label + time)
        if band and values.shape[1] > 1:
            columns |= {f"{name}_q25": low, f"{name}_q75": high}
            axes.fill_between(step, low, high, color=curve.colour, alpha=0.2, linewidth=0)
    if signal == "delta_z":
        axes.axhline(M, color=ALARM, linestyle="--", linewidth=1, label=f"M = {M:g}")
    axes.set(xlabel="steps since the attack began", ylabel=_LABELS[signal], xlim=(0, steps))
    axes.set_ylim(bottom=0)
    return columns


def _equals(time: str) -> str:
    return time if time.startswith("≥") else f"= {time}"
