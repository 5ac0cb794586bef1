"""How well a coding matrix exposes the stealthy attacks on an unstable mode.

A stealthy injection grows along W = C·ker(A − λI). Decoding turns it into Σ⁻¹W, and the filter
absorbs only what stays in W. So Σ exposes every attack on the mode exactly when Σ⁻¹W ∩ W = {0}.
Each W here is an orthonormal basis, p × dim W, real or complex. Angles are measured in the
outputs' own units: rescaling one output changes the size of a margin.
"""

from collections.abc import Sequence

import numpy as np

from sigmaloop.base.arrays import Array, ComplexArray

Subspace = Array | ComplexArray

# W is a computed eigenspace, off by 10⁻¹⁰ and more for a defective mode among close neighbours. A
# smaller sine than this cannot be told from 0.
ROUNDING = 1e-8


def margin(sigma: Array, W: Subspace) -> float:
    """The sine of the smallest principal angle between Σ⁻¹W and W, for an invertible Σ.

        margin = σ_min((I − W Wᴴ) V),  V an orthonormal basis of Σ⁻¹W

    It is exactly 0 below rounding level, and for a mode that no output sees (W has no columns).
    """
    if not _has_room(W, len(sigma)):
        return 0.0
    decoded = np.linalg.solve(sigma, W)
    V, triangle = np.linalg.qr(decoded)
    sine = np.linalg.svd(V - W @ (W.conj().T @ V), compute_uv=False)[-1]
    # Skeel's bound on the solve: large for a nearly singular Σ, but not for a badly scaled one.
    error = np.abs(np.linalg.inv(sigma)) @ np.abs(sigma) @ np.abs(decoded)
    noise = 4 * np.finfo(float).eps * np.linalg.norm(error @ np.abs(np.linalg.inv(triangle)))
    return min(float(sine), 1.0) if sine > max(ROUNDING, noise) else 0.0


def smallest_margin(sigma: Array, subspaces: Sequence[Subspace]) -> float:
    """The margin of the mode that Σ protects least; 1 when there is no mode."""
    return min((margin(sigma, W) for W in subspaces), default=1.0)


def rotation_margins(rotations: Array, subspaces: Sequence[Subspace]) -> Array:
    """`smallest_margin` of each of N orthogonal matrices, shape (N, p, p).

    An orthogonal Σ keeps angles, so ΣW stands in for Σ⁻¹W and is orthonormal already.
    """
    count, p, _ = rotations.shape
    margins = np.ones(count)
    for W in subspaces:
        if not _has_room(W, p):
            return np.zeros(count)
        basis = W if W.imag.any() else W.real
        sines = _plane_sines(rotations, basis) if p == 2 else _sines(rotations, basis)
        np.minimum(margins, sines, out=margins)
    margins[margins <= ROUNDING] = 0
    return margins


def fixed_code_exists(subspaces: Sequence[Subspace], p: int) -> bool:
    """Whether one real Σ has a positive margin on every mode: 2·dim W ≤ p for each.

    Two subspaces of more than half the space always meet. Otherwise the failing Σ are the zeros
    of a polynomial that is not identically 0, so almost every Σ serves all modes at once.
    """
    return all(_has_room(W, p) for W in subspaces)


def printed_test(sigma: Array, subspaces: Sequence[Subspace]) -> bool:
    """The paper's test: cos(y, Σy) ≠ 1 for every real y ≠ 0 in the span of all the subspaces.

    For comparison only. It passes Σ = −I, which exposes nothing, and it can fail a sound Σ for a
    mixture of modes that no stealthy attack can keep up.
    """
    if not any(W.size for W in subspaces):
        return True
    V = real_span(subspaces)
    image = sigma @ V
    tolerance = ROUNDING * np.linalg.norm(image)
    # The cosine is 1 where Σy = μy with μ > 0, and any such μ is an eigenvalue of VᵀΣV.
    return not any(
        mu > 0 and np.linalg.svd(image - mu * V, compute_uv=False)[-1] <= tolerance
        for mu in np.linalg.eigvals(V.T @ image).real
    )


def printed_covert_test(sigma: Array) -> bool:
    """The paper's test for an attack on both links: Σ⁻¹y ≠ y for every y ≠ 0.

    For comparison only. It passes Σ = 2I, which exposes nothing; the margin decides here too.
    """
    values = np.linalg.svd(sigma - np.eye(len(sigma)), compute_uv=False)
    return bool(values[-1] > ROUNDING * np.linalg.norm(sigma, 2))


def real_span(subspaces: Sequence[Subspace]) -> Array:
    """An orthonormal basis of the smallest real space that holds all the subspaces."""
    parts = np.hstack([part for W in subspaces for part in (W.real, W.imag)])
    U, values, _ = np.linalg.svd(parts, full_matrices=False)
    basis: Array = U[:, values > ROUNDING]
    return basis


def _has_room(W: Subspace, p: int) -> bool:
    return bool(0 < 2 * W.shape[1] <= p)


def _plane_sines(rotations: Array, W: Subspace) -> Array:
    """|det [w, Σw]|, which is the sine in a plane."""
    a, b = W[:, 0]
    sines: Array = np.abs(
        a * a * rotations[:, 1, 0]
        - b * b * rotations[:, 0, 1]
        + a * b * (rotations[:, 1, 1] - rotations[:, 0, 0])
    )
    return sines


def _sines(rotations: Array, W: Subspace) -> Array:
    # By parts, so that the whole stack of rotations is never copied to complex numbers.
    V = rotations @ W.real + 1j * (rotations @ W.imag) if np.iscomplexobj(W) else rotations @ W
    outside = V - W @ (W.conj().T @ V)
    if W.shape[1] == 1:
        return np.asarray(np.linalg.norm(outside[:, :, 0], axis=1))
    return np.asarray(np.linalg.svd(outside, compute_uv=False)[:, -1])
