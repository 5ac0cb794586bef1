"""The residuals that an attacker can cause over so many steps, and least squares among them.

Whitened, they are z = T a for some inputs a. Here T is kept as the system e⁺ = Φ e + Γ a that makes
it, so a least-squares problem is linear-quadratic, and its time is linear in the steps.
"""

from collections.abc import Callable

import numpy as np

from sigmaloop.base.arrays import Array, apply_each
from sigmaloop.spec.model import Model
from sigmaloop.theory.equations import solve_riccati
from sigmaloop.theory.holding.loop import HeldLoop
from sigmaloop.theory.holding.redundancy import state_units

_INPUTS_AT_ONCE = 16  # a block of steps has about so many; single steps would be mostly overhead


class Residuals:
    """`root` has root·rootᵀ = S. The attacker's outputs come after the honest ones."""

    def __init__(self, model: Model, loop: HeldLoop, S: Array, steps: int) -> None:
        order, self._held = np.argsort(loop.held, kind="stable"), int(loop.held.sum())
        self.root = np.linalg.cholesky(S[np.ix_(order, order)])[np.argsort(order)]
        self._steps, self._length = steps, min(max(_INPUTS_AT_ONCE // self._held, 1), steps)
        self._blocks, self._inputs = -(-steps // self._length), self._length * self._held
        self._output, self._next = self._lifted(*self._system(model, loop))
        squares = self._output.mT @ self._output
        self._squares = squares.reshape(self._length, -1)

    @property
    def work(self) -> int:
        """About the multiplications of one `weighted`, for one problem."""
        return int(self._blocks * self._next.shape[1] ** 2 * (len(self._next) + self._length))

    def weighted(self, scales: Array, axes: Array) -> Callable[[Array], Array]:
        """The function from b to the z = T a that minimises Σₖ ½ zₖᵀ Mₖ zₖ − bₖ·zₖ.

        Mₖ = scaleₖ I + axisₖ axisₖᵀ. Signals are (problems, steps, p).
        """
        k, size, count = self._inputs, self._next.shape[1], len(scales)
        scales, axes = self._in_blocks(scales[..., None])[..., 0], self._in_blocks(axes)
        to_go = np.zeros((count, size - k, size - k))
        gains: list[tuple[Array, Array]] = []
        past_the_end = np.arange((self._steps - 1) % self._length * self._held + self._held, k)
        for block in reversed(range(self._blocks)):
            pulls = (axes[:, block].swapaxes(0, 1) @ self._output).swapaxes(0, 1)
            cost = (scales[:, block] @ self._squares).reshape(count, size, size)
            cost += pulls.mT @ pulls
            cost += self._next.T @ (to_go @ self._next)
            if not gains:
                cost[:, past_the_end, past_the_end] = 1
            inverse = np.asarray(np.linalg.inv(cost[:, :k, :k]), np.float64)
            feedback = inverse @ cost[:, :k, k:]
            to_go = cost[:, k:, k:] - cost[:, k:, :k] @ feedback
            to_go = (to_go + to_go.mT) / 2
            gains.append((inverse, feedback))
        return lambda b: self._solved(gains[::-1], b)

    def _solved(self, gains: list[tuple[Array, Array]], b: Array) -> Array:
        k, count, output = self._inputs, len(b), self._output.reshape(-1, self._next.shape[1])
        path = self._in_blocks(b).reshape(count, self._blocks, -1) @ output
        slope = np.zeros((count, len(self._next)))
        for block, (inverse, feedback) in reversed(list(enumerate(gains))):
            here = path[:, block] + slope @ self._next
            path[:, block, :k] = apply_each(inverse, here[:, :k])
            slope = here[:, k:] - apply_each(feedback.mT, here[:, :k])
        state = np.zeros_like(slope)
        for block, (_, feedback) in enumerate(gains):
            path[:, block, :k] -= apply_each(feedback, state)
            path[:, block, k:] = state
            state = path[:, block] @ self._next.T
        z: Array = (path @ output.T).reshape(count, -1, len(self.root))[:, : self._steps]
        return z

    def _in_blocks(self, signal: Array) -> Array:
        spare = self._blocks * self._length - self._steps
        padded = np.pad(signal, [(0, 0), (0, spare), (0, 0)]) if spare else signal
        return padded.reshape(len(signal), self._blocks, self._length, -1)

    def _system(self, model: Model, loop: HeldLoop) -> tuple[Array, Array]:
        """z and e⁺, as matrices on (a, e), where e is the filter's error less its hidden modes.

        Those cost the attacker nothing, and would swamp the rest. A feedback keeps Φ stable.
        """
        units, honest, h = state_units(model), ~loop.held, self._held
        into, out_of = loop.seen.T / units, units[:, None] * loop.seen
        shown = np.linalg.solve(self.root[honest, :-h], model.C[honest] @ out_of)
        by_residual = -into @ model.A @ model.K @ self.root
        A, B = into @ model.A @ out_of + by_residual[:, :-h] @ shown, by_residual[:, -h:]
        weight = shown.T @ shown + 1e-9 * np.eye(len(A))
        solved = solve_riccati(A, B, weight, np.eye(h)) if len(A) else None
        feedback = solved[1] if solved else np.zeros((h, len(A)))
        output = np.block([[np.zeros((len(shown), h)), shown], [np.eye(h), feedback]])
        return output, np.hstack([B, A + B @ feedback])

    def _lifted(self, output: Array, onward: Array) -> tuple[Array, Array]:
        """The same on (a block's inputs, its first e): each step's z, and the next block's e."""
        every = np.eye(self._inputs + len(onward))
        state, outputs = every[self._inputs :], []
        for inputs in np.split(every[: self._inputs], self._length):
            both = np.vstack([inputs, state])
            outputs.append(output @ both)
            state = onward @ both
        return np.array(outputs), state
