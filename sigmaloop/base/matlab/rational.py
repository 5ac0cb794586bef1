"""Transfer functions of one input and output, as tf('s') and arithmetic build them."""

from typing import NamedTuple

import numpy as np

from sigmaloop.base.arrays import Array
from sigmaloop.base.matlab.values import NotPlain

_MOST_POLES = 200


class Rational(NamedTuple):
    num: Array  # coefficients, from the highest power
    den: Array
    sample_time: float  # 0 in continuous time
    is_variable: bool = False  # s or z itself, which is no model


def rational(arguments: list[object]) -> Rational:
    """The value of tf(...)."""
    first, *more = arguments
    if isinstance(first, str) and (first, len(more)) in (("s", 0), ("z", 0), ("z", 1)):
        sample_time = _number(more[0]) if more else 0.0 if first == "s" else -1.0
        return Rational(np.array([1.0, 0]), np.ones(1), sample_time, is_variable=True)
    rows = [each[0] for each in arguments if isinstance(each, np.ndarray) and len(each) == 1]
    if len(rows) != len(arguments) or len(rows) not in (2, 3) or not all(map(len, rows)):
        raise NotPlain("calls tf in a way that is not worked out")
    return Rational(rows[0].copy(), rows[1].copy(), _number(more[1]) if more[1:] else 0.0)


def combined_rationals(left: object, sign: str, right: object) -> Rational:
    times = {each.sample_time for each in (left, right) if isinstance(each, Rational)}
    if len(times) > 1 or sign not in ("+", "-", "*", "/", "^"):
        raise NotPlain(f"uses {sign} on transfer functions in a way that is not worked out")
    (Ts,) = times
    (a, b), (c, d) = map(_fraction, (left, right))
    if sign == "^":
        power = _number(right)
        if not power.is_integer() or abs(power) * max(len(a), len(b)) > 2 * _MOST_POLES:
            raise NotPlain("raises a transfer function to a power that is not worked out")
        num = den = np.ones(1)
        for _ in range(int(abs(power))):
            num, den = np.convolve(num, a), np.convolve(den, b)
        return Rational(num, den, Ts) if power >= 0 else Rational(den, num, Ts)
    if len(a) + len(b) + len(c) + len(d) > 4 * _MOST_POLES:
        raise NotPlain("is over the limit of a model's size")
    if sign in "*/":
        c, d = (c, d) if sign == "*" else (d, c)
        return Rational(np.convolve(a, c), np.convolve(b, d), Ts)
    c = -c if sign == "-" else c
    if np.array_equal(b, d):
        return Rational(np.asarray(np.polyadd(a, c), float), b, Ts)
    total = np.polyadd(np.convolve(a, d), np.convolve(c, b))
    return Rational(np.asarray(total, float), np.convolve(b, d), Ts)


def _fraction(value: object) -> tuple[Array, Array]:
    if isinstance(value, Rational):
        return value.num, value.den
    return np.array([_number(value)]), np.ones(1)


def _number(value: object) -> float:
    if not (isinstance(value, np.ndarray) and value.size == 1):
        raise NotPlain("mixes a transfer function with more than a number")
    return float(value.item())
