"""The modes of a plant that a stealthy attack can drive without limit: those with |λ| ≥ 1."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sigmaloop.base.arrays import Array, ComplexArray
from sigmaloop.theory.spectrum import RESOLUTION, Cluster, Spectrum, eigenspaces, spectrum

# An output shows a mode when it reads more than this share of what it could.
VISIBLE = 1e-12
NEIGHBOUR = 1e-5


@dataclass(frozen=True, eq=False)
class Mode:
    """One eigenvalue with its eigenspaces. Bases are orthonormal columns, real where λ is.

    For a defective mode (`right` has fewer columns than `multiplicity`) the eigenspace still
    decides whether a code works. The fastest-growing term of any attack, kʲλᵏ, lies along a true
    eigenvector, so a positive margin on W exposes the whole Jordan chain; and at margin 0 an
    attack can excite that eigenvector alone. It does not say how soon: while k is small the slower
    terms, which lie outside W, can mask the leading one, and at margin 0 an attack that drives the
    whole chain may be exposed although a more modest one is not.
    """

    eigenvalue: complex  # of a conjugate pair, the one above the real axis
    multiplicity: int  # algebraic
    right: ComplexArray  # A V = λ V
    left: ComplexArray  # Uᴴ A = λ Uᴴ
    outputs: ComplexArray  # W = C·ker(A − λI); narrower than `right` if the mode is undetectable
    caveat: str | None  # what rests on a tolerance, in whole sentences


def unstable_modes(A: Array, C: Array) -> tuple[Mode, ...]:
    """The modes with |λ| ≥ 1, largest first, one of each conjugate pair.

    An eigenvalue within 10⁻⁸ of the unit circle, or within its own rounding error, counts as on it.
    """
    whole = spectrum(A)
    return tuple(
        _mode(whole, cluster, C)
        for cluster in _largest_first(whole)
        if _reach(whole, cluster) >= 1 - max(RESOLUTION, cluster.error)
    )


def every_mode(A: Array) -> Iterator[Mode]:
    """All modes, stable or not, largest first. Their `outputs` are empty."""
    whole = spectrum(A)
    return (_mode(whole, cluster, np.zeros((0, len(A)))) for cluster in _largest_first(whole))


def describe(eigenvalue: complex) -> str:
    """An eigenvalue for a message: '1.02' or '0.974443 ± 0.301431j'."""
    real = f"{eigenvalue.real:.6g}"
    return f"{real} ± {abs(eigenvalue.imag):.6g}j" if eigenvalue.imag else real


def _largest_first(whole: Spectrum) -> list[Cluster]:
    # Moduli are rounded so that the order of equals does not depend on their last bits.
    return sorted(
        (cluster for cluster in whole.clusters if cluster.eigenvalue.imag >= 0),
        key=lambda cluster: (-round(abs(cluster.eigenvalue), 11), -cluster.eigenvalue.real),
    )


def _reach(whole: Spectrum, cluster: Cluster) -> float:
    """The largest modulus among the computed eigenvalues of a cluster."""
    return float(np.abs(np.diag(whole.T)[cluster.members]).max())


def _mode(whole: Spectrum, cluster: Cluster, C: Array) -> Mode:
    right, left, clear = eigenspaces(whole, cluster)
    real = cluster.eigenvalue.imag == 0
    scale = whole.scale[:, None]
    C = C * whole.scale
    sizes = np.linalg.norm(C * _envelope(whole, right, cluster.eigenvalue), axis=1, keepdims=True)
    return Mode(
        eigenvalue=cluster.eigenvalue,
        multiplicity=len(cluster.members),
        right=_canonical(right * scale, real),
        left=_canonical(left / scale, real),
        outputs=_canonical(_image(C @ right, sizes), real),
        caveat=_caveat(whole, cluster, right.shape[1], clear),
    )


def _envelope(whole: Spectrum, V: ComplexArray, eigenvalue: complex) -> Array:
    """How large each state of an eigenvector would be if nothing cancelled.

    Its rounding error is in proportion to this. The norm of the whole vector would not do: the
    units of separate blocks are arbitrary, so a small entry may be exact.
    """
    envelope, lengths = np.zeros(len(V)), np.linalg.norm(V, axis=1)
    for states in reversed(whole.blocks):
        rows = np.abs(whole.balanced[states])
        driven = (rows * envelope).max() / max(abs(eigenvalue) + rows[:, states].max(), 1)
        envelope[states] = max(lengths[states].max(), driven)
    return envelope


def _image(readings: ComplexArray, sizes: Array) -> ComplexArray:
    """Independent columns that span `readings`, each row judged against its own size."""
    U, values, _ = np.linalg.svd(readings / np.where(sizes > 0, sizes, 1), full_matrices=False)
    image: ComplexArray = sizes * U[:, values > VISIBLE]
    return image


def _canonical(columns: ComplexArray, real: bool) -> ComplexArray:
    """The orthonormal basis that depends on the span alone: project the nearest axes in turn."""
    # Householder QR keeps the small rows accurate when the large ones come first.
    order = np.argsort(-np.linalg.norm(columns, axis=1))
    rest = np.linalg.qr(columns[order])[0][np.argsort(order)]
    basis = np.empty(columns.shape, complex)
    for index in range(columns.shape[1]):
        lengths = np.linalg.norm(rest, axis=1)
        axis = np.argmax(lengths >= (1 - 1e-6) * lengths.max())
        vector = rest @ rest[axis].conj()
        vector = vector.real if real else vector
        vector[axis] = vector[axis].real
        basis[:, index] = vector = vector / np.linalg.norm(vector)
        rest = rest - np.outer(vector, vector.conj() @ rest)
    return basis


def _caveat(whole: Spectrum, cluster: Cluster, dimension: int, clear: bool) -> str | None:
    eigenvalue, k = cluster.eigenvalue, len(cluster.members)
    outside = abs(eigenvalue) - 1
    tolerance = max(RESOLUTION, cluster.error)
    values = np.diag(whole.T)
    notes = []
    if outside < -tolerance:
        notes.append(
            f"The eigenvalue is {-outside:.1e} inside the unit circle, but so sensitive that "
            "rounding can carry it outside; it is counted as unstable."
        )
    elif outside <= tolerance and not (cluster.exact and outside >= 0):
        notes.append(
            f"|λ| − 1 = {outside:.1e} is within the tolerance of {tolerance:.0e}, so the "
            "eigenvalue is counted as on the unit circle."
        )
    if k > 1 and not cluster.exact:
        scatter = np.abs(values[cluster.members] - eigenvalue).max()
        notes.append(
            f"{k} computed eigenvalues within {scatter:.1e} of this one are counted as one, with "
            f"an eigenspace of dimension {dimension}."
        )
    if not clear:
        notes.append("The mode is barely defective: a tiny change to A would widen its eigenspace.")
    gap = np.abs(np.delete(values, cluster.members) - eigenvalue).min(initial=np.inf)
    if gap < NEIGHBOUR:
        notes.append(
            f"Another eigenvalue lies {gap:.1e} away and is counted as distinct; over fewer than "
            f"about {1 / max(gap, RESOLUTION):.0e} steps an attacker can use the two as one."
        )
    if cluster.error > RESOLUTION * max(1, abs(eigenvalue)):
        notes.append(
            f"The mode is nearly defective, so rounding may move it by {cluster.error:.0e} or more."
        )
    return " ".join(notes) or None
