"""Whether a candidate fits: by its residuals, by its witnesses, and by its devices' readings."""

import numpy as np

from sigmaloop.base import stacks
from sigmaloop.base.arrays import Array, Counts, Mask
from sigmaloop.defender.estimators.bank.filters import Corrected
from sigmaloop.spec.model import Model

FORGETTING = 0.95
GROWTH = 1.1  # of a witness's deviation, past which it is too unsure to vouch for anything
_LEAST_SHARE = 0.01  # of a witness's variance that a difference is allowed, for a model's flaws


class Sums:
    """Each candidate's Σ λᵏ g, which shows a lie that no single step does.

    Its threshold is Laurent and Massart's bound on the tail of a weighted sum of χ² variables.
    """

    def __init__(self, rate: float) -> None:
        self._exponent = -np.log(rate)
        self._excess = self._variance = np.zeros(())

    def passed(self, g: Array, degrees: Counts) -> Mask:
        self._excess = FORGETTING * self._excess + (g - degrees)
        self._variance = FORGETTING**2 * self._variance + 2 * degrees
        level = np.sqrt(2 * self._exponent * self._variance) + 2 * self._exponent
        return np.asarray(self._excess <= level)

    @property
    def scores(self) -> Array:
        """In deviations of an honest sum."""
        return np.asarray(self._excess / np.sqrt(self._variance + 1))


class Witnesses:
    """If x̂ uses more honest outputs than x̂', then x̂ − x̂' has the covariance P' − P."""

    def __init__(
        self, model: Model, witnesses: list[Counts], steady: Array, deviations: float, strict: bool
    ) -> None:
        """`steady` has each filter's covariance after its update. `strict` applies `GROWTH`."""
        self._rows, self._witnesses = compared_rows(model), witnesses
        self._deviations, self._strict = deviations, strict
        self._steady = variances(self._rows, steady)[:, :, None]
        self._usual = [
            allowed_gaps(self._steady, each, others, deviations)
            for each, others in enumerate(witnesses)
        ]

    def disagree(self, corrected: Corrected, wanted: Mask) -> Mask:
        """Both are (candidates, trials). It is worked out only for candidates that are `wanted`."""
        estimates, P = corrected.estimates, corrected.covariances
        now = None if P is None else variances(self._rows, P).reshape(-1, *estimates.shape[1:])
        apart = np.zeros((len(wanted), estimates.shape[2]), bool)
        for candidate in np.flatnonzero(wanted.any(axis=1)).tolist():
            if not len(others := self._witnesses[candidate]):
                continue
            differences = estimates[:, others] - estimates[:, candidate, None]
            gaps = abs(np.tensordot(self._rows, differences, 1))
            allowed = self._usual[candidate]
            if now is not None:
                allowed = allowed_gaps(now, candidate, others, self._deviations)
            if now is not None and self._strict:
                unsure = now[:, others] > GROWTH**2 * self._steady[:, others]
                allowed = np.where(unsure, -1, allowed.clip(max=GROWTH * self._usual[candidate]))
            apart[candidate] = ~(gaps <= allowed).all(axis=(0, 1))
        return apart & wanted


class Repeats:
    """A noisy output that gives the very same value again and again is frozen."""

    def __init__(self, noisy: Mask, steps: int) -> None:
        self._noisy, self._steps = noisy, steps
        self._last, self._count = np.full((1, len(noisy)), np.nan), np.zeros((), np.int64)

    def frozen(self, y: Array) -> Mask:
        absent = np.isnan(y)
        self._count = np.where(absent, self._count, (self._count + 1) * (y == self._last))
        self._last = np.where(absent, self._last, y)
        return np.asarray(self._noisy & (self._count >= self._steps))


def compared_rows(model: Model) -> Array:
    """The states, and the commands that follow from them."""
    return np.vstack([np.eye(model.n), model.L])


def variances(rows: Array, covariances: Array) -> Array:
    """(rows, covariances). A state that is known exactly gets room for rounding."""
    exact: Array = np.einsum("tri,ri->rt", stacks.product(rows, covariances), rows)
    return np.asarray(np.maximum(exact, 1e-18 * exact.max(axis=0)))


def allowed_gaps(variances: Array, candidate: int, witnesses: Counts, deviations: float) -> Array:
    """(rows, witnesses, ...), from the variances as (rows, filters, ...)."""
    theirs = variances[:, witnesses]
    spread = (theirs - variances[:, candidate, None]).clip(0) + _LEAST_SHARE * theirs
    return np.asarray(deviations * np.sqrt(spread))
