"""Which unstable modes stay in sight when some outputs are lost.

Each mode is tested by itself, since the rank of an observability matrix is lost to rounding at
short sample times.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sigmaloop.base.arrays import AnyArray, Array, Mask
from sigmaloop.spec.model import Model
from sigmaloop.theory.modes import unstable_modes

# An output is blind to a mode of which it reads less than this share of what it reads in all.
_BLIND = 1e-8


class WeakestMode(NamedTuple):
    eigenvalue: complex
    devices: tuple[int, ...]  # without these it is unseen; their number is the security index


def state_units(model: Model) -> Array:
    """The filter's doubt of each state. In these, no tolerance depends on the plant's own units."""
    doubt = np.sqrt(np.diag(model.P).clip(0))
    return np.where(doubt > 0, doubt, 1.0)


def weakest_mode(
    model: Model, devices: Sequence[Sequence[int]], kept: Sequence[int] = ()
) -> WeakestMode | None:
    """The mode with |λ| ≥ 1 that the fewest devices show, if any. `kept` outputs are never lost."""
    A, C = _in_units(model)
    found = []
    for mode in unstable_modes(A, C):
        if (unseen := mode.right @ _kernel(C[list(kept)] @ mode.right)).size:
            readings = [C[list(outputs)] @ unseen for outputs in devices]
            found.append(WeakestMode(mode.eigenvalue, _fewest_to_lose(readings)))
    return min(found, key=lambda each: len(each.devices), default=None)


def hidden_subspace(model: Model, honest: Mask) -> tuple[Array, int]:
    """An orthonormal basis in `state_units`, and how many of its first columns span the modes with
    |λ| ≥ 1 that these outputs do not show. Taking one out may bare the next of its Jordan chain.
    """
    A, C = _in_units(model)
    basis, count = np.eye(model.n), 0
    while count < model.n:
        rest = basis[:, count:]
        shown = C[honest] @ rest
        modes = unstable_modes(rest.T @ A @ rest, shown)
        unseen = [each.right @ _kernel(shown @ each.right) for each in modes]
        if not (parts := [part for each in unseen for part in (each.real, each.imag) if part.size]):
            break
        turned, values, _ = np.linalg.svd(np.hstack(parts))
        basis[:, count:] = rest @ turned
        count += int(np.count_nonzero(values > _BLIND))
    return basis, count


def _in_units(model: Model) -> tuple[Array, Array]:
    """A, and C with rows of length 1."""
    units = state_units(model)
    C = model.C * units
    sizes = np.linalg.norm(C, axis=1, keepdims=True)
    return model.A * units / units[:, None], C / np.where(sizes > 0, sizes, 1)


def _kernel(readings: AnyArray) -> AnyArray:
    _, values, rows = np.linalg.svd(readings)
    columns: AnyArray = rows[np.count_nonzero(values > _BLIND) :].conj().T
    return columns


def _fewest_to_lose(readings: Sequence[AnyArray]) -> tuple[int, ...]:
    """So that some direction of the eigenspace is read by no device that is left.

    A device that reads a direction still unseen is either lost, or kept, which narrows them.
    """
    best = tuple(range(len(readings)))

    def search(device: int, unseen: AnyArray, lost: tuple[int, ...]) -> None:
        nonlocal best
        if len(lost) >= len(best):
            return
        if device == len(readings):
            best = lost
            return
        narrower = unseen @ _kernel(readings[device] @ unseen)
        if narrower.size:
            search(device + 1, narrower, lost)
        if narrower.shape != unseen.shape:
            search(device + 1, unseen, (*lost, device))

    search(0, np.eye(readings[0].shape[1]), ())
    return best
