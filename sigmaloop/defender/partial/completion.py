"""Making the residual of fewer channels look like one of all p, so that detectors keep their rate.

With no attack, the statistic g of d channels is χ² with d degrees of freedom. It is replaced by the
value that χ² with p degrees passes just as seldom, so a test on g loses nothing. The whitened
residual is given that length. Its direction keeps what was measured, and is drawn at random for the
rest, which makes it N(0, I) as the detectors expect.
"""

from collections.abc import Callable, Sequence
from functools import cache, lru_cache

import numpy as np

from sigmaloop.base.arrays import Array, Counts, Mask, squared_norms
from sigmaloop.base.keystream import gaussian

_SMALLEST, _LARGEST, _POINTS = 1e-20, 2e4, 2**15  # of g, in the tables
_TINY = 1e-300


class Completion:
    def __init__(self, width: int, keys: Callable[[], Sequence[bytes]]) -> None:
        self._width, self._draws = width, cache(lambda: gaussian(keys(), np.eye(width)))

    def __call__(
        self, step: int, whitened: Array, measured: Mask, g: Array, degrees: Counts
    ) -> tuple[Array, Array]:
        """The whitened residual and its g. `measured` marks the entries that count."""
        as_they_are = (degrees == self._width) & measured.all(axis=1)
        if (as_they_are | (degrees == 0)).all():
            return whitened, g
        g = g.copy()
        for count in set(np.unique(degrees).tolist()) - {0, self._width}:
            g[degrees == count] = as_surprising(g[degrees == count], count, self._width)
        drawn, known = self._draws()(step), np.where(measured, whitened, 0)
        # The known part takes the length of the draws that it replaces.
        direction = np.where(measured, _of_length(known, squared_norms(drawn * measured)), drawn)
        return np.where(as_they_are[:, None], whitened, _of_length(direction, g)), g


def as_surprising(g: Array, degrees: int, wanted: int) -> Array:
    """The values of χ² with `wanted` degrees that have the same tail as `g` has with `degrees`."""
    logs, odds = _log_odds(degrees)
    surprise = np.interp(np.log(np.maximum(g, _SMALLEST)), logs, odds)
    matched: Array = np.exp(np.interp(surprise, _log_odds(wanted)[1], logs))
    return np.where(g < _LARGEST / 2, matched, g)  # so far out, the degrees hardly matter


@lru_cache(maxsize=128)
def _log_odds(degrees: int) -> tuple[Array, Array]:
    """log g, and log P(χ² < g)/P(χ² > g). Nodes load no SciPy, so the density is summed here."""
    logs = np.linspace(np.log(_SMALLEST), np.log(_LARGEST), _POINTS)
    middles = (logs[1:] + logs[:-1]) / 2
    density = (degrees * middles - np.exp(middles)) / 2
    below = np.logaddexp.accumulate(density)[:-1]
    above = np.logaddexp.accumulate(density[::-1])[-2::-1]
    return logs[1:-1], below - above


def _of_length(vectors: Array, squares: Array) -> Array:
    scaled: Array = vectors * np.sqrt(squares / np.maximum(squared_norms(vectors), _TINY))[:, None]
    return scaled
