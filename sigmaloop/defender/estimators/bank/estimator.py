"""The bank, as an estimator."""

from dataclasses import dataclass
from typing import Literal, cast

import numpy as np

from sigmaloop.base.arrays import Array, Mask
from sigmaloop.defender.detectors.calibration import chi2_quantile
from sigmaloop.defender.estimators.bank.choice import Choice
from sigmaloop.defender.estimators.bank.filters import Filters
from sigmaloop.defender.estimators.bank.fitting import Repeats, Sums, Witnesses
from sigmaloop.defender.estimators.bank.layout import Layout, layout_of
from sigmaloop.defender.estimators.base import Estimator
from sigmaloop.defender.kalman import Estimate
from sigmaloop.defender.partial.filters import partial_filter
from sigmaloop.spec.component import parameter, settled
from sigmaloop.spec.model import Model
from sigmaloop.theory.motion import Motion


@dataclass(kw_only=True)
class Bank(Estimator):
    """Finds the bad devices, leaves them out, and controls on the rest."""

    kind = "bank"
    batched = True

    tolerate: int = parameter(1, doc="the most devices that may be bad at once", ge=1, le=32)
    trust: list[str] | str | None = parameter(None, doc="hardened devices, never left out")
    false_alarm_rate: float = parameter(
        1e-7, doc="how often a step fails each of a filter's three tests by chance", gt=0, le=0.01
    )
    readmit: int = parameter(
        50, doc="steps of agreement that bring a device back; it doubles at each relapse", ge=1
    )
    frozen: int = parameter(15, doc="so many repeats of a noisy reading are a fault; 0: none", ge=0)
    filter: Literal["kalman", "ekf"] | None = parameter(
        None, doc='omitted: "ekf" where the plant has nonlinear equations'
    )
    noisy: Mask = settled()  # the outputs that cannot repeat by chance; set before `settle`
    flawless: bool = settled()  # the links lose nothing, and the filters are linear; likewise
    covariances: Array = settled()  # each filter's steady P
    thresholds: Array = settled()  # of one step's zᵀS⁻¹z, by its degrees of freedom
    deviations: float = settled()  # by which a candidate may differ from a witness

    motion = None  # for extended filters. It is set before `prepare`.

    @property
    def doubted(self) -> list[str]:
        return [name for name in self.devices if name not in (self.trust or ())]

    def layout(self) -> Layout:
        places = [list(self.devices).index(name) for name in self.doubted]
        return layout_of(list(self.devices.values()), places, self.tolerate)

    def settle(self, model: Model) -> None:
        from sigmaloop.defender.estimators.bank import design  # SciPy stays out of the nodes

        design.check_size(model, len(self.doubted), self.tolerate)
        design.check_redundancy(model, self.devices, self.doubted, self.tolerate)
        layout, rate = self.layout(), self.false_alarm_rate
        self.covariances = design.steady_covariances(model, layout.hears)
        self.thresholds = np.array([0, *(chi2_quantile(each + 1, rate) for each in range(model.p))])
        comparisons = (model.n + model.m) * max(map(len, layout.witnesses))
        self.deviations = chi2_quantile(1, rate / comparisons) ** 0.5

    def prepare(self, model: Model, trials: int) -> None:
        self.model, layout = model, self.layout()
        candidates, motion = len(layout.witnesses), cast(Motion | None, self.motion)
        self._left_out, self._hears = layout.left_out[:candidates], layout.hears[:candidates]
        lanes = partial_filter(model, len(layout.hears) * trials, motion, [*self.devices.values()])
        self._filters = Filters(model, layout.hears, self.covariances, lanes, trials)
        self._witnesses = Witnesses(
            model, layout.witnesses, self._filters.steady_after, self.deviations, self.flawless
        )
        self._sums, self._choice = (
            Sums(self.false_alarm_rate),
            Choice(self._left_out, self.readmit, trials),
        )
        self._repeats = Repeats(self.noisy & bool(self.frozen), self.frozen)
        self.faulty: Mask = np.zeros((trials, model.p), bool)  # the links say so, before `update`
        self.lost: Mask = np.zeros(trials, bool)  # no candidate fitted in the last update

    @property
    def left_out(self) -> Mask:
        """(trials, devices)."""
        return self._left_out[self._choice.used]

    @property
    def heard(self) -> Mask:
        """(trials, outputs)."""
        return self._hears[self._choice.used]

    @property
    def prior(self) -> Estimate:
        return self._filters.prior_of(self._choice.used)

    def update(self, prior: Array, y: Array) -> Array:
        filters, choice, count = self._filters, self._choice, len(self._hears)
        self._corrected = corrected = filters.corrected(y)
        levels = self.thresholds[corrected.degrees]
        alarms = ~(corrected.g <= levels)
        # One wild step counts as no more than the threshold, or the sum would never recover.
        steadily = self._sums.passed(
            np.fmin(corrected.g, levels)[:count], corrected.degrees[:count]
        )
        fits = steadily & ~alarms[:count] & ~self.struck(self.faulty | self._repeats.frozen(y))
        fits &= ~self._witnesses.disagree(corrected, choice.watched)
        if (failed := choice.note(fits)).any():
            fits &= ~self._witnesses.disagree(corrected, fits & failed)
        self.lost = choice.choose(failed, fits, self._sums.scores)
        at = slice(None), choice.used, np.arange(len(y))
        xhat: Array = np.where(self.lost, filters.priors[at], corrected.estimates[at]).T
        if alarms.any():  # such a filter has been misled, so it starts again from the one in use
            filters.priors = np.where(alarms, filters.priors[at][:, None], filters.priors)
            self._corrected = filters.corrected(y)
        return xhat

    def predict(self, xhat: Array, u: Array) -> Array:
        self._filters.predict(self._corrected, u)
        return self._filters.priors[:, self._choice.used, np.arange(len(xhat))].T

    def struck(self, faulty: Mask) -> Mask:
        """(candidates, trials): those that hear one of these outputs."""
        return self._hears @ faulty.T if faulty.any() else np.zeros((len(self._hears), 1), bool)

    def _forget(self) -> None:
        self._filters.forget()
