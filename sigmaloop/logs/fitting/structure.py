"""What a long ARX model shows: feedback, each input's delay, and how freely each input moved."""

import numpy as np
from scipy.special import chdtrc

from sigmaloop.base.arrays import Array, Counts
from sigmaloop.logs.fitting.arx import Gram, solved

_BY_CHANCE = 1e-4
_LEAST_GAIN = 0.1  # of a variance; a smaller one may be a plant's nonlinearity
_CLEAR, _FAINT = 4, 2.5  # standard errors


def has_feedback(gram: Gram, p: int, lags: int) -> bool:
    """Granger's test: whether earlier outputs help to predict some input."""
    inputs = range(p, gram.width)
    alone, helped = (
        np.diag(gram.regress(list(inputs), on)[1]).clip(1e-8)
        for on in (gram.past(lags, inputs), gram.past(lags))
    )
    spare, gain = gram.rows - lags * gram.width, np.log(alone / helped).clip(0)
    return bool(((chdtrc(lags * p, spare * gain) < _BY_CHANCE) & (gain > _LEAST_GAIN)).any())


def has_feedthrough(gram: Gram, p: int, lags: int) -> bool:
    """Whether a step's own inputs help to predict some output."""
    alone, helped = (
        np.diag(gram.regress(list(range(p)), [*more, *gram.past(lags)])[1]).clip(1e-8)
        for more in ((), range(p, gram.width))
    )
    return bool((np.log(alone / helped) > _LEAST_GAIN).any())


def first_lags(gram: Gram, p: int, lags: int, *, at_once: bool) -> tuple[Counts, Array]:
    """For each input: the first lag at which it moves an output, and the odds that it moves none.

    Lag 0 is feedthrough, and is looked at only if `at_once`.
    """
    m = gram.width - p
    on = [*range(p, gram.width)] * at_once + gram.past(lags)
    coefficients, S = gram.regress(list(range(p)), on)
    spare, lag_of = max(gram.rows - len(on), 1), np.array(on) // gram.width
    spread = solved(gram.matrix[np.ix_(on, on)], np.eye(len(on))) / spare
    whitened = np.linalg.solve(np.linalg.cholesky(S + 1e-9 * np.eye(p)), coefficients)
    firsts, odds = np.ones(m, np.int64), np.ones(m)
    for index in range(m):
        own = np.flatnonzero(np.array(on) % gram.width == p + index)
        together = np.vdot(whitened[:, own].T, solved(spread[np.ix_(own, own)], whitened[:, own].T))
        odds[index] = chdtrc(p * len(own), together)
        each = chdtrc(p, (whitened[:, own] ** 2).sum(axis=0) / np.diag(spread)[own])
        if (clear := each < chdtrc(1, _CLEAR**2)).any():
            first = int(clear.argmax())
            # A slow start is no delay. Its small effects show together, if not each by itself.
            sums = np.tril(np.ones((len(own),) * 2))
            variances = np.diag(sums @ spread[np.ix_(own, own)] @ sums.T)
            so_far = chdtrc(p, ((whitened[:, own] @ sums.T) ** 2).sum(axis=0) / variances)
            while first > at_once and min(each[first - 1], so_far[first - 1]) < chdtrc(
                1, _FAINT**2
            ):
                first -= 1
            firsts[index] = lag_of[own[first]]
    return firsts, odds


def free_shares(gram: Gram, p: int, lags: int) -> Array:
    """The share of what is new in each input that the outputs and other inputs do not explain."""
    shares = []
    for own in range(p, gram.width):
        others = [at for at in range(gram.width) if at != own]
        on = others + [at + gram.width * lag for lag in range(1, lags + 1) for at in others]
        changes = gram.regress([own], [own + gram.width])[1].item()
        left = gram.regress([own], [*on, *gram.past(lags, range(own, own + 1))])[1].item()
        alone = gram.regress([own], gram.past(lags, range(own, own + 1)))[1].item()
        shares.append(left / alone if alone > 1e-6 * changes else 1.0)
    return np.array(shares)
