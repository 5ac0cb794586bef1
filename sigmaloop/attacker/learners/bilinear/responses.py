"""Every noise-free output sequence of a plant under given inputs, without powers of A."""

import numpy as np

from sigmaloop.base.arrays import Array
from sigmaloop.spec.model import Model


class Responses:
    """The sequences y_k = C x_k with x_{k+1} = A x_k + B u_k, written as y = free·c + forced(u).

    The paper's form, C Aᵏ x₀ + C Σ Aᵏ⁻ʲ⁻¹ B u_j, is the difference of two terms that grow like Aᵏ.
    Here c takes the place of x₀. A forward sweep keeps the basis of state trajectories
    orthonormal, by one QR factorisation a step, and a backward sweep, which only contracts,
    expresses every step in the last coordinates. The set of sequences is the same.
    """

    def __init__(self, model: Model, steps: int) -> None:
        n = model.n
        # States are measured in their own spreads, so that their units do not matter.
        unit = np.where(model.spread.state > 0, model.spread.state, 1)
        self.A = model.A * unit / unit[:, None]
        self.B = model.B / unit[:, None]
        self.C = model.C * unit
        self._drift, self._output_offset = model.drift / unit, model.output_offset
        # x_k = bases[k]·c_k + offset_k, and c_k = links[k]·(c_{k+1} − shift_k).
        self.bases = [np.eye(n)]
        self.links: list[Array] = []
        for _ in range(steps - 1):
            orthonormal = np.linalg.qr(np.vstack([np.eye(n), self.A @ self.bases[-1]])).Q
            self.links.append(orthonormal[:n])
            self.bases.append(orthonormal[n:])

        outputs = np.empty((steps, model.p, n))
        coordinates = np.eye(n)
        for k in reversed(range(steps)):
            outputs[k] = self.C @ self.bases[k] @ coordinates
            if k:
                coordinates = self.links[k - 1] @ coordinates
        directions, sizes, _ = np.linalg.svd(outputs.reshape(-1, n), full_matrices=False)
        # (steps·p, rank), with orthonormal columns: what the outputs cannot see is left out.
        self.free: Array = directions[:, sizes > 1e-10 * sizes[0]]

    def forced(self, inputs: Array) -> Array:
        """The smallest output sequence, (trials, steps·p), for `inputs`, (trials, steps, m)."""
        trials, steps, _ = inputs.shape
        offset = np.zeros((trials, len(self.A)))
        outputs = np.zeros((trials, steps, len(self.C)))
        shifts = []
        for k, basis in enumerate(self.bases[1:]):
            pushed = offset @ self.A.T + inputs[:, k] @ self.B.T + self._drift
            shifts.append(pushed @ basis)
            offset = pushed - shifts[k] @ basis.T
            outputs[:, k + 1] = offset @ self.C.T
        coordinates = np.zeros_like(offset)
        for k in reversed(range(steps - 1)):
            coordinates = (coordinates - shifts[k]) @ self.links[k].T
            outputs[:, k] += coordinates @ (self.C @ self.bases[k]).T
        sequence = (outputs + self._output_offset).reshape(trials, -1)
        smallest: Array = sequence - sequence @ self.free @ self.free.T
        return smallest
