"""The extended Kalman filter: the plant's own equations, linearised afresh at each estimate."""

from sigmaloop.base.arrays import Array
from sigmaloop.defender.kalman import Estimate, VaryingFilter
from sigmaloop.spec.model import Model
from sigmaloop.theory import covariance
from sigmaloop.theory.motion import Motion, nudges, value_and_slopes


class ExtendedFilter(VaryingFilter):
    """z = y − h(x⁻) and x⁻ = f(x̂, u). Its covariance is never the steady one."""

    is_extended = True

    def __init__(self, model: Model, trials: int, motion: Motion) -> None:
        super().__init__(model, trials)
        self._motion, self._nudges = motion, nudges(model)
        self.steady.output = motion.measure

    def first_estimate(self) -> Estimate:
        return self.with_covariance(super().first_estimate())

    def predict(self, estimate: Estimate, applied: Array) -> Estimate:
        mean, A = value_and_slopes(self._motion.step, self._nudges, estimate.mean, applied)
        P = covariance.propagated(self._model, self._covariance(estimate), A)
        return Estimate(mean, self._bounded(P))

    def moved(self, mean: Array, applied: Array) -> Array:
        return self._motion.step(mean, applied)

    def _output_slopes(self, mean: Array) -> Array:
        return value_and_slopes(self._motion.measure, self._nudges, mean)[1]
