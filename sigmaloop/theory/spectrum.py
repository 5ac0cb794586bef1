"""The distinct eigenvalues of a matrix, and their eigenspaces.

Rounding scatters a Jordan block of size k by ε^(1/k), but leaves the mean of the scattered values
and their joint invariant subspace accurate. So computed eigenvalues are grouped first, and each
eigenspace is a null space inside its group's block of the Schur form.
"""

from dataclasses import dataclass
from graphlib import TopologicalSorter

import numpy as np
from scipy import linalg
from scipy.cluster.hierarchy import ClusterNode, linkage, to_tree
from scipy.linalg.lapack import dgebal, ztrsen, ztrtrs
from scipy.sparse.csgraph import connected_components

from sigmaloop.base.arrays import Array, ComplexArray, Counts

# How wrong A is taken to be, relative to its norm: it was itself computed, as by discretising.
NOISE = 100 * float(np.finfo(float).eps)
# Eigenvalues closer than this, to each other or to the unit circle, take 10⁸ steps to differ.
RESOLUTION = 1e-8
# First-order error bounds mean nothing beyond this.
LARGEST_ERROR = 1e-4


@dataclass(frozen=True, eq=False)
class Cluster:
    """Computed eigenvalues that stand for one."""

    members: Counts  # positions on the diagonal of T
    eigenvalue: complex  # their mean
    error: float  # how far the mean may be from the truth
    exact: bool  # every member is the same diagonal entry of A, which no arithmetic has touched


@dataclass(frozen=True, eq=False)
class Spectrum:
    """A = D Z T Zᴴ D⁻¹, with D = diag(scale), Z unitary and T upper triangular."""

    T: ComplexArray
    Z: ComplexArray
    scale: Array
    balanced: Array  # D⁻¹ A D
    blocks: list[Counts]  # the states of each irreducible block; later ones drive earlier ones
    clusters: list[Cluster]


def balance(A: Array) -> tuple[Array, Array]:
    """D⁻¹ A D with rows and columns of like size, and the diagonal of D: exact powers of 2.

    Entries are brought down to the size of the unit circle and no further. A state that dies within
    one step has a nearly empty row or column, and balancing that fully would ruin the eigenvectors.
    """
    sizes = np.abs(A)
    np.fill_diagonal(sizes, np.maximum(np.diag(sizes), 1))
    scale = dgebal(sizes, scale=1, permute=0)[3]
    return A * scale / scale[:, None], scale


def complex_schur(A: Array) -> tuple[ComplexArray, ComplexArray]:
    """T and Z with A = Z T Zᴴ, by way of the real form, which keeps real eigenvalues real."""
    T, Z = linalg.rsf2csf(*linalg.schur(A))
    return np.asfortranarray(T), Z


def spectrum(A: Array) -> Spectrum:
    """Each irreducible block is treated alone: the zeros of a cascade are exact, and its
    eigenvalues are no less certain for the coupling between its stages.
    """
    balanced, scale = balance(A)
    Z = np.zeros(A.shape, np.complex128)
    blocks = _irreducible_blocks(balanced)
    diagonal, clusters, start = [], [], 0
    for states in blocks:
        place = slice(start, start + len(states))
        block, Z[states, place] = complex_schur(balanced[np.ix_(states, states)])
        diagonal.append((place, block))
        clusters += [
            Cluster(found.members + start, found.eigenvalue, found.error, found.exact)
            for found in _clusters(block)
        ]
        start = place.stop
    T: ComplexArray = np.triu(Z.conj().T @ balanced @ Z)
    for place, block in diagonal:
        T[place, place] = block
    T, Z = np.asfortranarray(T), np.asfortranarray(Z)
    return Spectrum(T, Z, scale, balanced, blocks, _merge(clusters))


def eigenspaces(whole: Spectrum, cluster: Cluster) -> tuple[ComplexArray, ComplexArray, bool]:
    """Orthonormal right and left eigenspaces of D⁻¹ A D, and whether their dimension is clear."""
    n, k = len(whole.T), len(cluster.members)
    chosen = np.isin(np.arange(n), cluster.members)
    shift = cluster.eigenvalue * np.eye(k)
    first, Z_first, sensitivity = _reorder(whole.T, whole.Z, np.flatnonzero(chosen))
    last, Z_last, _ = _reorder(whole.T, whole.Z, np.flatnonzero(~chosen))
    _, values, Vh = np.linalg.svd(first[:k, :k] - shift)
    U = np.linalg.svd(last[n - k :, n - k :] - shift)[0]
    noise = NOISE * float(np.abs(whole.T).max()) * min(sensitivity, 1e4)
    tolerance = max(noise, 2 * cluster.error)
    rank = min(int((values > tolerance).sum()), k - 1)
    clear = rank == 0 or values[rank - 1] > 1e3 * tolerance
    return Z_first[:, :k] @ Vh[rank:].conj().T, Z_last[:, n - k :] @ U[:, rank:], bool(clear)


def _irreducible_blocks(A: Array) -> list[Counts]:
    """The sets of states that drive one another, in an order that makes A block triangular."""
    count, label = connected_components(A != 0, connection="strong")
    order: TopologicalSorter[int] = TopologicalSorter(dict.fromkeys(range(count), ()))
    for row, column in np.unique(label[np.argwhere((A != 0) & (label[:, None] != label))], axis=0):
        order.add(int(column), int(row))
    return [np.flatnonzero(label == block) for block in order.static_order()]


def _reorder(
    T: ComplexArray, Z: ComplexArray, members: Counts
) -> tuple[ComplexArray, ComplexArray, float]:
    """The Schur form with `members` first, and the condition number of their mean."""
    select = np.isin(np.arange(len(T)), members)
    work = max(1, 2 * len(members) * (len(T) - len(members)))
    T, Z, _, _, reciprocal, _, _ = ztrsen(select, T, Z, job="E", lwork=work)
    return T, Z, 1 / max(float(reciprocal), 1e-100)


def _clusters(T: ComplexArray) -> list[Cluster]:
    """Split the eigenvalues of one block at their widest gap until each part is one value."""
    values = np.diag(T)
    if len(T) == 1:
        return [Cluster(np.array([0]), complex(values[0]), NOISE * abs(values[0]), True)]
    noise = NOISE * float(np.linalg.norm(T, 2))
    # |uᴴv| is the reciprocal of an eigenvalue's condition; LAPACK keeps a triangle's order.
    _, left, right = linalg.eig(T, left=True)
    alignment = np.abs(np.vecdot(left.T, right.T)).tolist()
    gaps = np.abs(values[:, None] - values)
    pending: list[ClusterNode] = [to_tree(linkage(gaps[np.triu_indices(len(T), 1)], "single"))]
    clusters = []
    while pending:
        node = pending.pop()
        members = np.sort(node.pre_order())
        if node.is_leaf():
            error = min(noise / max(alignment[node.id], 1e-100), LARGEST_ERROR)
            clusters.append(Cluster(members, complex(values[node.id]), error, False))
            continue
        if _gap_is_noise(T, node, gaps, noise):
            k, mean = len(members), complex(values[members].mean())
            ordered, _, sensitivity = _reorder(T, T, members)
            error = min(noise * sensitivity, LARGEST_ERROR)
            # Scatter is a ring round the mean, so Σ(λ − mean)² = trace N² stays at rounding
            # level. Distinct eigenvalues that are merely sensitive fail this.
            N = ordered[:k, :k] - mean * np.eye(k)
            if abs(np.sum(np.diag(N) ** 2)) <= 2 * k * error * np.linalg.norm(N):
                clusters.append(Cluster(members, mean, error, False))
                continue
        pending += [node.left, node.right]
    return clusters


def _gap_is_noise(T: ComplexArray, node: ClusterNode, gaps: Array, noise: float) -> bool:
    """Whether σ_min(T − zI) ≤ noise in the middle z of the gap between the node's halves."""
    left, right = node.left.pre_order(), node.right.pre_order()
    i, j = divmod(int(gaps[np.ix_(left, right)].argmin()), len(right))
    shifted = T.copy(order="F")
    shifted[np.diag_indices(len(T))] -= (T[left[i], left[i]] + T[right[j], right[j]]) / 2
    vector = np.exp(1j * np.arange(len(T)) ** 2) / np.sqrt(len(T))
    # Inverse iteration: the growth of a unit vector rises to 1/σ_min.
    for transpose in (0, 2, 0):
        vector, singular = ztrtrs(shifted, vector, trans=transpose)
        growth = linalg.norm(vector, check_finite=False)
        if singular or not growth * noise < 1:
            return True
        vector /= growth
    return False


def _merge(clusters: list[Cluster]) -> list[Cluster]:
    """Join clusters whose means agree, as those of two identical subsystems do."""
    means = np.array([cluster.eigenvalue for cluster in clusters])
    errors = np.array([cluster.error for cluster in clusters])
    close = np.abs(means[:, None] - means) <= np.maximum(RESOLUTION, errors[:, None] + errors)
    count, label = connected_components(close, directed=False)
    merged = []
    for group in range(count):
        parts = [clusters[index] for index in np.flatnonzero(label == group)]
        offsets = means[label == group] - parts[0].eigenvalue
        offset = np.average(offsets, weights=[len(part.members) for part in parts])
        error = float(errors[label == group].max() + np.abs(offsets - offset).max())
        mean = parts[0].eigenvalue + complex(offset)
        if abs(mean.imag) <= max(error, RESOLUTION / 2):
            mean = complex(mean.real)
        members = np.sort(np.concatenate([part.members for part in parts]))
        exact = all(part.exact for part in parts) and not offsets.any()
        merged.append(Cluster(members, mean, error, exact))
    return merged
