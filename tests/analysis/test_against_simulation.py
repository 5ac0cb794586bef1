"""The verdict on random plants, against attacks built here from their known eigenvectors."""

import numpy as np
import pytest
from scipy import linalg

from sigmaloop import Plant, Scenario
from tests.support import by_formula, frames, quick_and_slow

KINDS = ("real", "negative", "complex", "repeated", "defective", "marginal", "two")


def unstable_block(kind, rng):
    """A block, and its modes as (eigenvalue, basis of the eigenspace)."""
    size, angle = rng.uniform(1.08, 1.12), rng.uniform(0.4, 2.7)
    cos, sin, I2 = np.cos(angle), np.sin(angle), np.eye(2)
    circle = size * np.exp(1j * angle), np.array([[1], [-1j]])
    return {
        "real": ([[size]], [(size, np.eye(1))]),
        "negative": ([[-size]], [(-size, np.eye(1))]),
        "complex": (size * np.array([[cos, -sin], [sin, cos]]), [circle]),
        "repeated": (size * I2, [(size, I2)]),
        "defective": ([[size, 1], [0, size]], [(size, I2[:, :1])]),
        "marginal": ([[1.0]], [(1.0, np.eye(1))]),
        "two": (np.diag([size, -1.1]), [(size, I2[:, :1]), (-1.1, I2[:, 1:])]),
    }[kind]


def well_conditioned(rng, rows, columns):
    U, values, Vh = np.linalg.svd(rng.normal(size=(rows, columns)), full_matrices=False)
    return (U * rng.uniform(1, 2, len(values))) @ Vh


def random_case(seed):
    """A plant, its modes as (eigenvalue, W), and a Σ that every other time is made to fail."""
    rng = np.random.default_rng(seed)
    block, modes = unstable_block(KINDS[seed % len(KINDS)], rng)
    n, p, k = 4, int(rng.integers(2, 5)), len(block)
    T, C = well_conditioned(rng, n, n), well_conditioned(rng, p, n)
    A = T @ linalg.block_diag(block, np.diag(rng.uniform(-0.5, 0.5, n - k))) @ np.linalg.inv(T)
    modes = [(eigenvalue, C @ T[:, :k] @ basis) for eigenvalue, basis in modes]
    inverse = well_conditioned(rng, p, p)
    if seed % 2:
        W = modes[-1][1]
        factors = rng.normal(size=W.shape[1]) + 1j * np.iscomplexobj(W)
        source, target = W[:, :1], W @ factors[:, None]
        source, target = (np.hstack([each.real, each.imag]) for each in (source, target))
        inverse += (target - inverse @ source) @ np.linalg.pinv(source)
    return Plant(A, np.eye(n), C), modes, np.linalg.inv(inverse), rng


def grows(norms):
    first, second = np.array_split(norms, 2)
    return second.max() > 1.25 * first.max()


def attack(scenario, eigenvalue, direction, steps):
    """‖Δz‖ and ‖Δe‖ under the injection Re(λᵏ w), or k·w on the unit circle."""
    step = np.arange(steps)[:, None]
    values = ((step if eigenvalue == 1 else eigenvalue**step) * direction).real
    attacked = scenario.replace(
        {"steps": steps, "attacks": [{"kind": "sequence", "values": values}]}
    )
    signals = frames(attacked, [0])
    return signals["delta_z"][:, 0], signals["delta_e"][:, 0]


# Fourteen seeds give each kind under a sound Σ and a failing one. benchmarks/studies.py has 420.
@pytest.mark.parametrize("seed", quick_and_slow(range(28), *range(7)))
def test_the_verdict_agrees_with_simulation(seed):
    plant, modes, sigma, rng = random_case(seed)
    scenario = Scenario(plant=plant, coding={"kind": "fixed", "matrix": sigma}, seed=0)
    analysis = by_formula(scenario)
    assert analysis.attackable
    hidden = []
    for eigenvalue, W in modes:
        # The combination of W that comes nearest to staying in W once it is decoded.
        basis = linalg.orth(W)
        decoded = np.linalg.solve(sigma, basis)
        best = basis @ np.linalg.svd(decoded - basis @ basis.conj().T @ decoded)[2][-1].conj()
        # Linear growth takes longer to show where the margin is small.
        steps = 150 if eigenvalue != 1 else int(300 + 30 / (analysis.margin or 1))
        delta_z, delta_e = attack(scenario, eigenvalue, best, steps)
        hidden.append(grows(delta_e) and not grows(delta_z))
        if analysis.margin > 0:
            assert grows(delta_z)
            assert grows(attack(scenario, eigenvalue, W @ rng.normal(size=W.shape[1]), steps)[0])
    assert any(hidden) == (analysis.margin == 0)
