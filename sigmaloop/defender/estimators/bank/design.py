"""Checking that the devices allow a bank, and each of its filters' steady covariance."""

from collections.abc import Mapping

import numpy as np

from sigmaloop.base.arrays import Array, Mask
from sigmaloop.base.errors import InputError
from sigmaloop.base.words import count, joined
from sigmaloop.defender.estimators.bank.layout import filter_count
from sigmaloop.spec.model import Model
from sigmaloop.theory.equations import solve_riccati
from sigmaloop.theory.holding.redundancy import weakest_mode
from sigmaloop.theory.modes import describe

MOST_FILTERS = 2500
_MOST_NUMBERS = 12_000_000  # in the gains and covariances of all the filters


def check_size(model: Model, doubted: int, tolerate: int) -> None:
    filters, each = filter_count(doubted, tolerate), (model.n + model.p) ** 2
    if filters > (most := min(MOST_FILTERS, _MOST_NUMBERS // each)):
        raise InputError(
            "tolerate",
            f"this bank needs {filters:,} filters, and on this plant the limit is {most:,}; lower "
            "it, join some devices, or list some under `trust`.",
        )


def check_redundancy(
    model: Model, devices: Mapping[str, list[int]], doubted: list[str], tolerate: int
) -> None:
    """To tell which s devices lie, every mode must stay in sight without any 2s."""
    if len(devices) <= tolerate or not doubted:
        raise InputError(
            "kind",
            f"the bank leaves out {count(tolerate, 'device')} and runs on the rest, but there "
            f"would be {'no rest' if doubted else 'none to leave out'}; list more [[sensors]].",
        )
    trusted = [output for name in devices.keys() - set(doubted) for output in devices[name]]
    weakest = weakest_mode(model, [devices[name] for name in doubted], trusted)
    if weakest and len(weakest.devices) <= 2 * tolerate:
        names = [doubted[each] for each in weakest.devices]
        raise InputError(
            "kind",
            f"the mode at λ = {describe(weakest.eigenvalue)} hangs on {joined(names)}, and to tell "
            f"which {count(tolerate, 'device')} may lie, the bank needs it shown by "
            f"{2 * tolerate + 1}; add a sensor, or harden '{names[0]}' and list it under "
            "estimator.trust.",
        )


def steady_covariances(model: Model, hears: Mask) -> Array:
    return np.array([model.P, *(_steady(model, each) for each in hears[1:])])


def _steady(model: Model, hears: Mask) -> Array:
    C, R = model.C[hears], model.R[np.ix_(hears, hears)]
    if not hears.any():  # the model alone, which is stable
        C, R = np.zeros((1, model.n)), np.eye(1)
    if (solved := solve_riccati(model.A.T, C.T, model.Q, R)) is None:
        raise InputError(
            "kind",
            f"no stable filter was found without outputs {np.flatnonzero(~hears).tolist()}; add a "
            "sensor, or list one of their devices under estimator.trust.",
        )
    return solved[0]
