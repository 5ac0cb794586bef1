"""The stealthy injection on every sensor. It needs no feedback, so it comes in blocks of steps."""

from collections.abc import Iterator

import numpy as np

from sigmaloop.base.arrays import Array, ComplexArray
from sigmaloop.spec.model import Model

BLOCK = 256
_HUGE = 1e100


def injections(
    model: Model, eigenvalue: complex, left: ComplexArray, bound: float
) -> Iterator[Array]:
    """Blocks of yᵃ = Δz − C A Δe, a row a step, where Δe ← A Δe − K Δz."""
    powers = [model.A.T]
    while 2 ** len(powers) <= BLOCK:
        powers.append(powers[-1] @ powers[-1])
    error = np.zeros(model.n)
    for changes in _residual_changes(model.K.T @ left, eigenvalue, bound):
        errors = np.vstack([error, -changes @ model.K.T])
        # A prefix scan: after pass j, each row has gathered the 2ʲ⁺¹ latest pushes.
        for index, power in enumerate(powers):
            errors[2**index :] += errors[: -(2**index)] @ power
        error = errors[-1]
        yield changes - errors[:-1] @ (model.C @ model.A).T


def _residual_changes(aim: ComplexArray, eigenvalue: complex, bound: float) -> Iterator[Array]:
    """Blocks of Δz: of length `bound`, along −Re(φ·aim), where φ is the phase of the mode wᴴAΔe.

    All of them lie in one plane, whose points are held as complex numbers: the recursion then
    runs on Python's scalars, which are many times faster than NumPy's.
    """
    if not aim.any():  # a filter that ignores the mode cannot be steered into it
        aim = np.ones(len(aim), complex)
    axes, coordinates = np.zeros((len(aim), 2)), np.zeros((2, 2))
    rank = min(len(aim), 2)
    axes[:, :rank], coordinates[:rank] = np.linalg.qr(np.column_stack([aim.real, -aim.imag]))
    of_cosine, of_sine = (complex(*column) for column in coordinates.T)
    first_push, second_push = (complex(push) for push in bound * aim.conj() @ axes)
    first_phase = complex(aim[np.abs(aim).argmax()].conj())
    mode = 0j
    while True:
        points = []
        for _ in range(BLOCK):
            mode *= eigenvalue
            phase = mode or first_phase
            point = (phase.real * of_cosine + phase.imag * of_sine) or 1 + 0j
            point /= abs(point)
            points.append(point)
            mode += point.real * first_push + point.imag * second_push
            if abs(mode) > _HUGE:  # only its phase matters by now
                mode *= _HUGE / abs(mode)
        yield -bound * np.array(points).view(np.float64).reshape(BLOCK, 2) @ axes.T
