"""Why a fit is not to be trusted. Each reason is a clause."""

from collections.abc import Iterator

import numpy as np

from sigmaloop.base.arrays import Array
from sigmaloop.base.words import count, joined
from sigmaloop.logs.fitting.fit import Fit

_SETTLINGS, _STEPS_A_PARAMETER = 8, 10  # that the fitted part should hold
_FEWEST_MOVES, _LEAST_FREE, _BY_CHANCE = 5, 0.002, 1e-3
_POOR = 30  # percent


def doubts_about(
    fit: Fit, fits: Array, u: Array, outputs: list[str], inputs: list[str]
) -> Iterator[str]:
    radius, order = fit.model.radius, len(fit.model.A)
    if radius >= 1:
        yield (
            f"the model is unstable, with a pole of size {radius:.4g}, which is wrong unless the "
            "plant drifts or runs away without its controller"
        )
    elif inputs and fit.cut < _SETTLINGS * (slowest := -1 / np.log(max(radius, 1e-9))):
        yield (
            f"the log is too short, with {count(fit.cut, 'step')} to fit and a time constant of "
            f"{slowest:,.0f}; record at least {_SETTLINGS} times that"
        )
    parameters = order * (2 * len(outputs) + len(inputs)) / len(outputs)
    if fit.cut < (wanted := round(max(_STEPS_A_PARAMETER * parameters, 100))):
        yield f"the log is too short, with {fit.cut:,} steps to fit; record {wanted:,} or more"
    moves = (abs(np.diff(u[: fit.cut], axis=0)) > 1e-9 * fit.scale[len(outputs) :]).sum(axis=0)
    for name, moved, free, odds in zip(inputs, moves, fit.free_shares, fit.no_effect, strict=True):
        if moved < _FEWEST_MOVES:
            yield f"{name} moved too little, with {count(int(moved), 'change')}; move it more often"
        elif free < _LEAST_FREE:
            yield (
                f"{name} moved too little by itself, and only followed the other signals; add "
                "changes of set-point, or a test signal"
            )
        elif odds > _BY_CHANCE:
            yield f"{name} moved too little for any effect to show above the noise; move it further"
    if fit.held_out.simulated is not None and (poor := np.flatnonzero(fits < _POOR)).size:
        names = joined([outputs[each] for each in poor], 4)
        yield f"the inputs explain little of {names}, where the fit is under {_POOR}%"
    elif fit.held_out.simulated is None and (poor := np.flatnonzero(fits < -_POOR)).size:
        names = joined([outputs[each] for each in poor], 4)
        yield f"the model predicts {names} far worse than a constant would"
