"""The observer-based fault-detection filter."""

from dataclasses import dataclass

import numpy as np

from sigmaloop.base.arrays import Array, apply, squared_norms
from sigmaloop.base.errors import InputError
from sigmaloop.base.matrices import as_matrix
from sigmaloop.defender.detectors.base import Detector, Evidence
from sigmaloop.spec.component import Matrix, parameter, settled
from sigmaloop.spec.model import Model


@dataclass(kw_only=True)
class Observer(Detector):
    """A χ² test on the residual of a second observer, with a gain of its own.

        x̃⁺ = A x̃ + B u + H (y − C x̃),    r = V (y − C x̃)

    It is run as its distance d = x⁻ − x̃ from the Kalman filter, in which u cancels:

        r = V (z + C d),    d⁺ = (A − H C) d + (A K − H) z

    So r is a stable filter of z, and an attack that keeps Δz bounded keeps Δr bounded too. In this
    form late and lost packets also leave the false-alarm rate as it is.
    """

    kind = "observer"
    H: Matrix | None = parameter(None, doc="the observer's gain, n×p; omitted: set by `agility`")
    V: Matrix | None = parameter(None, doc="rows of output weights to watch; omitted: all outputs")
    agility: float = parameter(
        10.0, doc="without H: the Kalman predictor for this many times Q", ge=1e-6, le=1e6
    )
    dynamics: Array = settled()
    drive: Array = settled()
    weights: Array = settled()
    threshold: float = settled()

    def settle(self, model: Model) -> None:
        from sigmaloop.theory.equations import solve_lyapunov, symmetric  # SciPy

        A, C, H = model.A, model.C, self._gain(model)
        self.dynamics, self.drive = A - H @ C, A @ model.K - H
        error = solve_lyapunov(self.dynamics, symmetric(model.Q + H @ model.R @ H.T))
        root = np.linalg.cholesky(symmetric(C @ error @ C.T + model.R))
        V = np.eye(model.p) if self.V is None else as_matrix(self.V, "V", (None, model.p))
        rows = V @ root
        lengths = np.linalg.norm(rows, axis=1, keepdims=True)
        if not lengths.all() or np.linalg.matrix_rank(rows / lengths) < len(V):
            raise InputError("V", "its rows are not independent; remove those that add nothing.")
        # With orthonormal rows in place of V·root, the weighted residual has unit covariance.
        self.weights = np.linalg.solve(root.T, np.linalg.qr(rows.T)[0]).T
        self.threshold = self.chi2_threshold(len(V))

    def prepare(self, model: Model, trials: int) -> None:
        super().prepare(model, trials)
        self.memory = np.zeros((trials, model.n), order="F")
        self._colour = np.asarray(np.linalg.cholesky(model.S), np.float64)

    def statistic(self, evidence: Evidence) -> Array:
        # This is z itself, except after a gap, when it is z brought back to its usual covariance.
        z = apply(self._colour, evidence.whitened)
        residual = z + apply(self.model.C, self.memory)
        self.memory = apply(self.dynamics, self.memory) + apply(self.drive, z)
        return squared_norms(apply(self.weights, residual))

    def _gain(self, model: Model) -> Array:
        from sigmaloop.theory.equations import STABLE_RADIUS, slowest_pole, solve_riccati

        A, C = model.A, model.C
        if self.H is None:
            solution = solve_riccati(A.T, C.T, self.agility * model.Q, model.R)
            if solution is None:
                raise InputError(
                    "agility", "no stable observer was found for it; bring it nearer 1, or give H."
                )
            return -solution[1].T
        H = as_matrix(self.H, "H", (model.n, model.p))
        if (radius := abs(slowest_pole(A - H @ C))) >= STABLE_RADIUS:
            raise InputError(
                "H",
                f"the observer is not stable, since A − H C has an eigenvalue of modulus "
                f"{radius:.6g}; change H, or leave it out.",
            )
        return H
