"""A controller of your own, written for one trial. It needs `pip install osqp`."""

from dataclasses import dataclass

import numpy as np
import osqp
from scipy import linalg, sparse

from sigmaloop import Controller, parameter


@dataclass(kw_only=True)
class Mpc(Controller):
    """Model predictive control, with the scenario's weights and the actuator's limits."""

    kind = "mpc"
    horizon: int = parameter(20, doc="the steps that it plans ahead", ge=1, le=200)

    def settle(self, model):
        """The states over the horizon are free·x + forced·U, so the cost is quadratic in U."""
        A, B, Q, R, N = model.A, model.B, model.state_weight, model.input_weight, self.horizon
        powers = [np.linalg.matrix_power(A, k) for k in range(N + 1)]
        free = np.vstack(powers[1:])
        forced = np.block([[powers[i - j] @ B * (j <= i) for j in range(N)] for i in range(N)])
        # With the LQR's cost after the horizon, it is the LQR wherever no limit binds.
        weights = linalg.block_diag(*[Q] * (N - 1), linalg.solve_discrete_are(A, B, Q, R))
        self.hessian = forced.T @ weights @ forced + np.kron(np.eye(N), R)
        self.slope = forced.T @ weights @ free

    def prepare(self, model, trials):
        super().prepare(model, trials)
        size, self.solver = len(self.hessian), osqp.OSQP()
        self.solver.setup(
            sparse.csc_matrix(np.triu(self.hessian)), np.zeros(size),
            sparse.identity(size, format="csc"), -np.ones(size), np.ones(size),
            eps_abs=1e-8, eps_rel=1e-8, verbose=False,
            adaptive_rho_interval=25,  # left to the clock, it would make a seed's result vary
        )  # fmt: skip

    def command(self, step, xhat, y):
        model, (x, u) = self.model, self.target(step)
        self.solver.update(
            q=self.slope @ (xhat - x),
            l=np.tile(model.u_min - u, self.horizon),
            u=np.tile(model.u_max - u, self.horizon),
        )
        return u + self.solver.solve(raise_error=False).x[: model.m]
