"""An attacker's estimate of the defender's residual, from only the outputs that it can read."""

from collections.abc import Mapping

import numpy as np

from sigmaloop.base.arrays import Array, apply, for_trials, squared_norms
from sigmaloop.spec.model import Model, by_step
from sigmaloop.theory.feedback import as_estimate_feedback


class Shadow:
    """A Kalman filter on the plant's state, the defender's prediction and the sensors' noise.

    `plan` is from `quiet_plan`. Set `added` to what was injected in the step.
    """

    def __init__(self, model: Model, plan: Mapping[str, Array], held: int, trials: int) -> None:
        self._model, self._loops, self._trials = model, by_step(model, as_estimate_feedback), trials
        self._gain, self._root, self._radii = plan["gain"], plan["root"], plan["radii"]
        self._whiten, self._read = np.asarray(np.linalg.inv(self._root), float), plan["read"] > 0
        self._honest, self._step = model.p - held, -1
        self.added: Array | float = 0.0

    def hear(self, step: int, y: Array) -> None:
        model, loop = self._model, self._loops(step)
        if self._step < 0:
            self._prior = for_trials(loop.x_target if step else loop.first_estimate, self._trials)
            self._x = self._prior[:, : model.n].copy()
        else:
            for past in range(self._step, step):  # on the wall clock, a packet may never come by
                self._advance(self._loops(past))
        surprise = (y - apply(model.C, self._x) - model.output_offset)[:, self._read]
        change = apply(self._gain, np.nan_to_num(surprise))
        x, prior, v = np.split(change, [model.n, model.n + loop.n], axis=1)
        self._x, self._prior, self._step = self._x + x, self._prior + prior, step
        self._residual: Array = apply(model.C, self._x) - apply(loop.C, self._prior) + v

    def quietened(self, injection: Array) -> Array:
        """The injection, cut so that the residual that it expects does not alarm."""
        whitened = apply(self._whiten, self._residual + injection)
        honest, own = whitened[:, : self._honest], whitened[:, self._honest :]
        room = self._radii[1] ** 2 * (1 - squared_norms(honest) / self._radii[0] ** 2).clip(0)
        kept = np.sqrt(room / squared_norms(own).clip(1e-300)).clip(max=1)
        return injection - apply(self._root[:, self._honest :], own * (1 - kept)[:, None])

    def _advance(self, loop: Model) -> None:
        model = self._model
        estimate = self._prior + apply(loop.K, self._residual + self.added)
        u = (apply(loop.L, estimate) + loop.feedforward).clip(loop.u_min, loop.u_max)
        self._x = apply(model.A, self._x) + apply(model.B, u) + model.drift
        self._prior = apply(loop.A, estimate) + apply(loop.B, u) + loop.drift
        self._residual, self.added = 0 * self._residual, 0.0
