"""An estimator of your own, written for many trials at once.

It is the ℓ1/ℓ2 decoder of Fawzi, Tabuada and Diggavi (2014), on a moving window.
"""

from dataclasses import dataclass

import numpy as np

from sigmaloop import Estimator, parameter


@dataclass(kw_only=True)
class GroupSparse(Estimator):
    """Fits the window's first state by the least sum, over the devices, of each one's ‖misfit‖."""

    kind = "group-sparse"
    batched = True
    window: int = parameter(20, doc="the steps that are fitted", ge=1, le=500)
    rounds: int = parameter(8, doc="of reweighted least squares", ge=1)

    def prepare(self, model, trials):
        super().prepare(model, trials)
        self.noise = np.sqrt(np.diag(model.R))
        self.powers = np.array([np.linalg.matrix_power(model.A, k) for k in range(self.window)])
        self.slopes = model.C @ self.powers / self.noise[:, None]  # (steps, p, n)
        self.groups = np.array([np.isin(range(model.p), each) for each in self.devices.values()])
        self.path, self.seen = [], []  # the model's own states over the window, and the outputs

    def update(self, prior, y):
        model = self.model
        self.path, self.seen = [*self.path, prior][-self.window :], [*self.seen, y][-self.window :]
        slopes, path = self.slopes[: len(self.path)], np.array(self.path)
        misfit = (self.seen - path @ model.C.T - model.output_offset) / self.noise
        there, misfit = np.isfinite(misfit), np.nan_to_num(misfit)  # (steps, trials, p)
        grams = np.einsum("kto,koi,koj->toij", there, slopes, slopes, optimize=True)
        pulls, shift = np.einsum("kto,koi->toi", misfit, slopes), np.zeros_like(prior)
        for _ in range(self.rounds):
            left = there * (misfit - shift @ slopes.mT)
            norms = np.sqrt((left**2).sum(axis=0) @ self.groups.T)
            weights = 1 / norms.clip(1) @ self.groups
            # A faint pull to the last fit keeps a window that shows too little from going wild.
            gram = np.einsum("to,toij->tij", weights, grams) + 1e-3 * np.linalg.pinv(model.P)
            shift = np.linalg.solve(gram, np.einsum("to,toi->ti", weights, pulls)[..., None])[
                ..., 0
            ]
        self.path = list(path + shift @ self.powers[: len(path)].mT)
        return self.path[-1]

    def predict(self, xhat, u):
        return xhat @ self.model.A.T + u @ self.model.B.T + self.model.drift
