"""The leaked equations for a rotation when the filter ignores some combinations of the outputs.

With more outputs than states, K has a kernel, and the commands show only K Σ⁻¹: the rows of Σ⁻¹ in
the directions that K reads. Orthogonality leaves the other rows open only up to a turn among
themselves, and to none if there is just one.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sigmaloop.attacker.learners.control_leak.equations import Equations
from sigmaloop.attacker.learners.control_leak.fit import LeakFit, solve
from sigmaloop.base.arrays import Array, Mask
from sigmaloop.base.stacks import is_finite, or_identity
from sigmaloop.spec.model import Model

_NEGLIGIBLE = 1e-10


class OutputSplit(NamedTuple):
    """Orthonormal columns: the combinations of the outputs that K reads, and the others."""

    read: Array
    ignored: Array
    suffices: bool  # what the commands leave open of Σ is nothing, or moves no C x


def split_outputs(model: Model) -> OutputSplit:
    _, values, Vt = np.linalg.svd(_unit_rows(model.K))
    rank = np.count_nonzero(values > _NEGLIGIBLE)
    read, ignored = Vt[:rank].T, Vt[rank:].T
    only_noise = np.abs(_unit_rows(model.C.T) @ ignored).max(initial=0) < _NEGLIGIBLE
    return OutputSplit(read, ignored, bool(only_noise or ignored.shape[1] == 1))


def solve_redundant(
    model: Model, equations: Equations, informed: Mask, split: OutputSplit
) -> LeakFit:
    """Solve for the rows that leak, and complete them to a rotation."""
    n, p = model.n, model.p
    basis = np.asarray(np.kron(split.read, np.eye(p)), np.float64)
    fit = solve(model, equations, informed, basis)
    decoder = _completed(fit.mean[:, n:].reshape(-1, p, p), split)
    mean = np.concatenate([fit.mean[:, :n], decoder.reshape(-1, p * p)], axis=1)
    return replace(fit, mean=mean, determined=fit.determined & split.suffices)


def _completed(leaked: Array, split: OutputSplit) -> Array:
    """Of the completions with determinant +1, that nearest the identity."""
    rank = split.read.shape[1]
    finite = or_identity(leaked, is_finite(leaked))
    free = np.linalg.svd(split.read.T @ finite)[2][:, rank:]
    left, _, right = np.linalg.svd(split.ignored.T @ free.mT)
    reflects = np.linalg.det(finite + split.ignored @ left @ right @ free) < 0
    left[reflects, :, -1] *= -1
    decoder: Array = leaked + split.ignored @ left @ right @ free
    return decoder


def _unit_rows(matrix: Array) -> Array:
    lengths = np.linalg.norm(matrix, axis=1, keepdims=True)
    rows: Array = matrix / np.where(lengths > 0, lengths, 1)
    return rows
