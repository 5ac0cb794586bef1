"""Dead time on inputs and outputs, as further states. It is exact, between samples too."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sigmaloop.base.arrays import Array
from sigmaloop.base.errors import InputError
from sigmaloop.base.limits import MAX_STATES
from sigmaloop.base.matrices import as_vector
from sigmaloop.plant.statespace import Matrices, check_count, zero_order_hold

_ROUNDING = 1e-6  # of a step; 0.3 / 0.1 is not quite 3


class Delay(NamedTuple):
    """Each channel's, as whole steps and the share of one more."""

    whole: list[int]
    part: Array

    @property
    def lengths(self) -> list[int]:
        return [whole + bool(part) for whole, part in zip(self.whole, self.part, strict=True)]

    def labels(self, names: Sequence[str]) -> list[str]:
        return [
            f"{name}, {age} step{'s' * (age > 1)} ago"
            for name, length in zip(names, self.lengths, strict=True)
            for age in range(1, length + 1)
        ]


def read_delay(given: object, key: str, channels: int, dt: float | None) -> Delay:
    """`dt` is None for a discrete model, whose delays are in steps."""
    steps = as_vector(0 if given is None else given, key, channels) / (dt or 1)
    if (steps < 0).any():
        raise InputError(key, "must be zero or positive.")
    check_count(int(min(steps.sum(), 1e15)), key, "steps", MAX_STATES)
    whole = np.floor(steps + _ROUNDING)
    part = np.where(steps - whole > _ROUNDING, steps - whole, 0)
    if dt is None and part.any():
        raise InputError(key, "a discrete model's delay is in whole steps; divide it by dt.")
    return Delay(whole.astype(int).tolist(), part)


def delayed(model: Matrices, inputs: Delay, outputs: Delay, dt: float | None) -> Matrices:
    """The discrete model on x, then each input's past, then each output's, newest first.

    With `dt` the given model is continuous, and is sampled here.
    """
    (n, m), p = model.B.shape, len(model.C)
    size = n + sum(inputs.lengths) + sum(outputs.lengths)
    check_count(size, "A", "states with those of the delays", MAX_STATES)
    # Every signal is written as rows that act on the new state followed by u.
    unit, following = np.eye(size + m), np.zeros((size, size + m))
    free = n

    def remembered(signal: Array, steps: int) -> Array:
        """The signal now and in each of so many steps before."""
        nonlocal free
        past = np.vstack([signal, unit[free : free + steps]])
        following[free : free + steps] = past[:-1]
        free += steps
        return past

    pasts = [remembered(unit[size + j], length) for j, length in enumerate(inputs.lengths)]
    older = np.reshape([past[-1] for past in pasts], (m, size + m))
    newer = np.reshape([past[k] for past, k in zip(pasts, inputs.whole, strict=True)], older.shape)

    def state_after(share: float) -> Array:
        """x, that share of a step on. Each input turns from older to newer at its `part`."""
        if dt is None:
            return model.A @ unit[:n] + model.B @ newer if share else unit[:n]
        A, B = zero_order_hold(model.A, model.B, share * dt)
        state = A @ unit[:n] + B @ older
        for j in np.flatnonzero((inputs.part > 0) & (inputs.part < share)):
            late = zero_order_hold(model.A, model.B[:, [j]], (share - inputs.part[j]) * dt)[1]
            state += late * (newer[j] - older[j])
        return state

    following[:n], read = state_after(1), np.zeros((p, size + m))
    for i, (part, length) in enumerate(zip(outputs.part, outputs.lengths, strict=True)):
        share = 1 - part if part else 0
        acting = np.where(inputs.part[:, None] <= share + _ROUNDING, newer, older)
        state = state_after(share) if share else unit[:n]
        read[i] = remembered(model.C[i] @ state + model.D[i] @ acting, length)[-1]
    return Matrices(following[:, :size], following[:, size:], read[:, :size], read[:, size:])
