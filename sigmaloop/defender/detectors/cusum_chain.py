"""CUSUM's thresholds, from the sum's distribution as a Markov chain on a fine lattice."""

from functools import lru_cache

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft
from scipy.special import chdtrc, chdtri

from sigmaloop.base.arrays import Array

RAREST = 1e-9  # rarer events drown in the Fourier transform's rounding
_CELLS_A_DEVIATION = 64
_NEGLECTED = 1e-5  # the lattice ends where this share of the false-alarm rate is left
_SETTLED = 1e-3  # the rate's relative change over the later half of the steps


@lru_cache(maxsize=64)
def thresholds(p: int, drift: float, rate: float, restart: bool) -> tuple[float, ...]:
    """h₀, h₁, … with P(s + g − drift > hₖ) = rate at measurement k. The last holds from then on."""
    zero = round(drift / np.sqrt(2 * p) * _CELLS_A_DEVIATION)  # the cell where U = 0
    cell, decay = drift / zero, _tail_decay(p, drift)
    size = int(-np.log(_NEGLECTED * rate) / decay / cell) + 2
    reach = max(int(chdtri(p, _NEGLECTED**2 * rate) / cell), zero) + 2
    length = next_fast_len(size + reach, real=True)
    spectrum = rfft(_lattice_chi2(p, cell, reach), length)
    mass = np.zeros(size)
    mass[0] = 1
    levels: list[float] = []
    while len(levels) < 8 or decay * np.ptp(levels[len(levels) // 2 :]) > _SETTLED:
        for _ in range(len(levels) // 8 + 1):
            with_g = irfft(rfft(mass, length) * spectrum, length)
            tail = np.cumsum(with_g[::-1])[::-1]  # P(s + g > (j − ½) cell)
            last = max(int(np.argmax(tail <= rate)) - 1, 0)
            share = np.log(tail[last] / rate) / np.log(tail[last] / tail[last + 1])
            levels.append(float((last + share - 0.5) * cell - drift))
            above = tail[zero + 1 : zero + size]
            mass = -np.diff(np.maximum(above - rate * restart, 0), prepend=1, append=0)
    return tuple(levels)


def _tail_decay(p: int, drift: float) -> float:
    """θ with E exp θ(g − drift) = 1; the sum passes x with probability at most exp(−θx)."""
    low, high = 0.0, 0.5
    for _ in range(40):
        middle = (low + high) / 2
        below = -p / 2 * np.log1p(-2 * middle) < middle * drift
        low, high = (middle, high) if below else (low, middle)
    return low


def _lattice_chi2(p: int, cell: float, size: int) -> Array:
    """χ²(p) with each value shared between its two neighbouring cells, which keeps the mean."""
    x = cell * np.arange(size + 1)
    excess = p * chdtrc(p + 2, x) - x * chdtrc(p, x)  # E max(g − x, 0)
    mass: Array = np.diff(excess, 2, prepend=p + cell) / cell
    return mass
