"""The stealthy injection on some sensors only (Mo and Sinopoli, 2010).

It needs an unstable eigenvector v that the other sensors do not read, and a pulse of injections
that takes Δe from 0 to v. From then on the injection −C λᵏ v keeps Δz at zero while Δe = λᵏ v. The
attack starts such a pulse at every step, in phase with the mode: with ω = λ/|λ|,

    yᵃ_k = Re ωᵏ Σ_{j ≤ k} ω⁻ʲ pulse_j,

so Δe piles up along v while Δz is a partial sum of one pulse's finitely many residuals.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import count

import numpy as np

from sigmaloop.attacker.attacks.stealthy.steering import BLOCK
from sigmaloop.base.arrays import AnyArray, Array, ComplexArray
from sigmaloop.base.errors import InputError
from sigmaloop.spec.model import Model

_SPARE_STEPS = 30  # beyond the n that a pulse may need; they let it be gentler
_RAMP = 50  # steps
_RANK = 1e-11
_NEGLIGIBLE = 1e-10

Pulse = tuple[complex, ComplexArray, ComplexArray]  # λ, the pulse's partial sums, and C v


def design(model: Model, channels: list[int], sigma: Array | None = None) -> Pulse:
    """For the fastest mode open to attack, and ‖Δz‖ ≤ 1. With `sigma`, it is added to Σ y."""
    from sigmaloop.theory.modes import describe, unstable_modes  # SciPy stays out of the nodes

    modes = unstable_modes(model.A, model.C)
    decode = np.eye(model.p)
    if sigma is not None:
        decode = np.asarray(np.linalg.inv(sigma), np.float64)
        model = replace(model, C=sigma @ model.C, K=model.K @ decode, S=sigma @ model.S @ sigma.T)
    reason = "another channel carries each unstable mode" if modes else "no mode is unstable"
    others = np.delete(model.C, channels, axis=0)
    others = others / np.maximum(np.linalg.norm(others, axis=1), np.finfo(float).tiny)[:, None]
    for mode in modes:
        right = mode.right if mode.eigenvalue.imag else mode.right.real
        hidden = right @ _kernel(others @ right)
        if not hidden.size:
            continue
        if found := _gentlest_pulse(model, channels, mode.eigenvalue, hidden, decode):
            return mode.eigenvalue, *found
        reason = f"they cannot steer the filter into the mode at {describe(mode.eigenvalue)}"
    raise InputError(
        "channels",
        f"these channels alone allow no unbounded stealthy attack, as {reason}; "
        "list more, or omit this key.",
    )


def steady(model: Model, channels: list[int]) -> Pulse:
    """Where no mode is open: a ramp up to the constant that leaves the most error for ‖Δz‖ ≤ 1."""
    spread = np.eye(model.p)[:, channels] * np.sqrt(np.diag(model.S))[channels]
    AK = model.A @ model.K
    prior = np.linalg.solve(np.eye(model.n) - model.A + AK @ model.C, -AK @ spread)
    change = model.C @ prior + spread
    inverse = np.linalg.pinv(change)
    direction = np.linalg.svd((prior - model.K @ change) @ inverse)[2][0]
    direction *= np.sign(direction[abs(direction).argmax()])
    sums = np.linspace(0, 1, _RAMP + 1)[1:, None] * (spread @ inverse @ direction)
    error, peak = np.zeros(model.n), 1.0
    for step in range(4 * _RAMP):
        residual = model.C @ error + sums[min(step, _RAMP - 1)]
        error, peak = model.A @ error - AK @ residual, max(peak, float(np.linalg.norm(residual)))
    return 1 + 0j, sums.astype(complex) / peak, np.zeros(model.p, complex)


def injections(eigenvalue: complex, sums: ComplexArray, reading: ComplexArray) -> Iterator[Array]:
    """Blocks of yᵃ, a row a step."""
    length, angle, rate = len(sums), np.angle(eigenvalue), np.log(abs(eigenvalue))
    tail = -reading * eigenvalue * np.exp(-1j * angle * length)
    for first in count(0, BLOCK):
        steps = np.arange(first, first + BLOCK)[:, None]
        finished = np.maximum(steps + 1 - length, 0)
        piled = np.expm1(rate * finished) / np.expm1(rate) if rate else finished  # Σ |λ|ⁱ
        total = sums[np.minimum(steps[:, 0], length - 1)] + piled * tail
        yield (np.exp(1j * angle * steps) * total).real


def _gentlest_pulse(
    model: Model, channels: list[int], eigenvalue: complex, hidden: AnyArray, decode: Array
) -> tuple[ComplexArray, ComplexArray] | None:
    """Of the pulses that end in `hidden`, that whose partial sums of Δz are small and level."""
    length = model.n + _SPARE_STEPS
    spread = np.eye(model.p)[:, channels] * np.sqrt(np.diag(model.S))[channels]
    final_error, residuals = _responses(model, spread, length)
    U, values, Vt = np.linalg.svd(final_error)
    rank = np.count_nonzero(values > _RANK * values[0])
    reachable = hidden @ _kernel(U[:, rank:].T @ hidden)
    if not reachable.size:
        return None
    target = reachable[:, 0]
    unwind = np.exp(-1j * np.angle(eigenvalue) * np.arange(length))
    changes = np.cumsum(unwind[:, None, None] * (decode @ residuals), axis=0)
    # The last sum stays for ever. Earlier ones above it would set the peak; below, they waste time.
    cost = np.vstack([*(changes[:-1] - changes[-1]), np.sqrt(length) * changes[-1]])
    pulse, free = Vt[:rank].T @ (U[:, :rank].T @ target / values[:rank]), Vt[rank:].T
    pulse = pulse - free @ np.linalg.lstsq(cost @ free, cost @ pulse)[0]
    h = changes @ pulse
    onset = np.linalg.norm((h / unwind[:, None]).real, axis=1).max()
    lasting = np.linalg.norm([h[-1].real, h[-1].imag], 2)  # the largest ‖Re(φ h)‖ over phases φ
    peak = max(onset, lasting)
    sums = np.cumsum(unwind[:, None] * (pulse.reshape(length, -1) @ spread.T), axis=0)
    reading = np.zeros(model.p, complex)
    reading[channels] = model.C[channels] @ target
    return sums / peak, reading / peak


def _responses(model: Model, spread: Array, length: int) -> tuple[Array, Array]:
    """The last Δe and each step's Δz, as matrices on a pulse's stacked injections."""
    width = spread.shape[1]
    error = np.zeros((model.n, length * width))
    residuals = np.empty((length, model.p, length * width))
    for step in range(length):
        error = model.A @ error
        residuals[step] = model.C @ error
        residuals[step, :, step * width : (step + 1) * width] += spread
        error -= model.K @ residuals[step]
    return error, residuals


def _kernel(matrix: AnyArray) -> AnyArray:
    """Orthonormal columns that `matrix`, whose rows are of order one, shrinks to nothing."""
    _, values, Vh = np.linalg.svd(matrix)
    columns: AnyArray = Vh[np.count_nonzero(values > _NEGLIGIBLE) :].conj().T
    return columns
