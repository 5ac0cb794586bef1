"""What an attacker knows of a code: nothing, all of it, or what it has learnt by listening."""

import math
from dataclasses import replace

import numpy as np

from sigmaloop.attacker.learners.base import Learner, Overheard
from sigmaloop.base.arrays import Array, Mask, apply_each
from sigmaloop.link.codes.base import Code
from sigmaloop.link.codes.quantised import ModularCounts
from sigmaloop.spec.model import Model, by_step
from sigmaloop.spec.units import in_units

# The steps at the end of an epoch that are heard for the sake of the filter's state. Between the
# epoch's last fit and these the attacker does not listen, so a long period costs no memory.
RUN_UP = 256


class CodeKnowledge:
    """What an attacker knows of one link's code. This one knows nothing, and acts as if Σ = I."""

    eavesdrops = False

    def __init__(self) -> None:
        self.sigma: Array | None = None  # Σ̂ for each trial, if the attacker tries to have one
        self.identified: Mask = np.zeros(1, bool)

    def begin(self, step: int) -> None:
        """Get ready for the packets of `step`."""

    def listens(self, step: int) -> bool:
        return False

    def overhear(self, step: int, overheard: Overheard) -> None:
        """Take in a finished step, if it `listens` to that."""

    def disguise(self, injection: Array) -> Array:
        return injection

    def encode(self, signal: Array) -> Array:
        return self.disguise(signal)

    def decode(self, values: Array) -> Array:
        return values


NO_KNOWLEDGE = CodeKnowledge()


class KnownCode(CodeKnowledge):
    """Knows the code itself: the oracle, or any learner on a link that is known to be uncoded."""

    def __init__(self, code: Code) -> None:
        super().__init__()
        self.identified = np.ones(1, bool)
        self._code = code
        self._step, self._epoch = 0, -1

    def begin(self, step: int) -> None:
        if (epoch := self._code.epoch(step)) != self._epoch:
            self._epoch, self.sigma = epoch, self._code.sigma(epoch)
        self._step = step

    def disguise(self, injection: Array) -> Array:
        assert self.sigma is not None
        if isinstance(self._code, ModularCounts):  # it mixes counts, and not the signal itself
            return self._code.disguise(self._step, injection)
        return apply_each(self.sigma, injection)

    def encode(self, signal: Array) -> Array:
        return self._code.encode(self._step, signal)

    def decode(self, values: Array) -> Array:
        return self._code.decode(self._step, values)


class Eavesdropper(CodeKnowledge):
    """Listens for `observe` steps before `start`, and again after each rotation.

    An estimate never outlives its epoch: until the new Σ is identified, Σ̂ is the identity.
    With `narrate` it also fits before `start`, so that a viewer can watch it learn. Those fits are
    only shown and never used, since the batch engine does not make them.
    """

    eavesdrops = True

    def __init__(
        self, learner: Learner, model: Model, trials: int, *, start: int, observe: int,
        narrate: bool,
    ) -> None:  # fmt: skip
        super().__init__()
        self._learner, self._models, self._trials = learner, by_step(model), trials
        self._model = self._models(0)
        self._start, self._observe, self._period = start, observe, learner.scheme.period
        self._narrate = narrate
        self._started = False
        self._last_heard: int | None = None
        self._epoch = self._heard = self._fitted = 0
        self._inverse: Array | None = None
        self._identity, self._nowhere = np.eye(model.p)[None], np.zeros(1, bool)
        learner.prepare(model, trials)
        self._forget()

    def listens(self, step: int) -> bool:
        period = self._period
        if period == 1 or step < self._start - self._observe:  # one step leaves none to use Σ̂ in
            return False
        if step < self._start:
            return True
        return period is not None and not self._observe <= step % period < period - RUN_UP

    def begin(self, step: int) -> None:
        if self._period and step // self._period != self._epoch:
            self._epoch = step // self._period
            if self._heard:
                self._learner.rotate()
            self._forget()
        if not self._started and step >= self._start:
            # What was shown before the start must not affect the attack.
            self._started, heard = True, self._heard
            self._forget()
            self._heard = heard
        if self._fitted >= self._observe or not (self._started or self._narrate):
            return
        growth = self._learner.refit_growth if self._started else 1.25
        due = min(max(self._fitted + 1, math.ceil(self._fitted * growth)), self._observe)
        if due <= self._heard:
            self._fit()

    def overhear(self, step: int, overheard: Overheard) -> None:
        # Learners need consecutive steps, at one set-point.
        if self._last_heard != step - 1 or self._model is not self._models(step):
            self._model = self._models(step)
            self._learner.hears_step_zero = step == 0
            self._learner.prepare(self._model, self._trials)
            self._heard = 0
            if self._fitted < self._observe:
                self._fitted = 0
        self._learner.observe(overheard)
        self._heard += 1
        self._last_heard = step

    def disguise(self, injection: Array) -> Array:
        return apply_each(self._estimate, injection) if self._started else injection

    def decode(self, values: Array) -> Array:
        if not self._started:
            return values
        if self._inverse is None:
            self._inverse = np.asarray(np.linalg.pinv(self._estimate), np.float64)
        return apply_each(self._inverse, values)

    def _forget(self) -> None:
        self._heard = self._fitted = 0
        self._exact = self._nowhere
        self._adopt(self._identity, self._nowhere)

    def _fit(self) -> None:
        self._fitted = self._heard
        guess = self._learner.guess()
        usable = guess.identified & np.isfinite(guess.sigma).all(axis=(1, 2)) & ~self._exact
        if usable.any():
            sigma = np.where(usable[:, None, None], guess.sigma, self._estimate)
            self._adopt(np.asfortranarray(sigma), self.identified | usable)
        if guess.exact is not None:
            self._exact = self._exact | (usable & guess.exact)
            if self._exact.all():
                self._fitted = self._observe  # no more fits in this epoch

    def _adopt(self, sigma: Array, identified: Mask) -> None:
        self.sigma = self._estimate = sigma
        self.identified = identified
        self._inverse = None


class RescaledEavesdropper(Eavesdropper):
    """Against a code that mixes in units of the noise. Its learner works in those units too."""

    def __init__(
        self, learner: Learner, model: Model, trials: int, *, start: int, observe: int,
        narrate: bool,
    ) -> None:  # fmt: skip
        self._units: Array = np.array(learner.scheme.units)
        model = in_units(model, "sensor", self._units)
        super().__init__(learner, model, trials, start=start, observe=observe, narrate=narrate)

    def overhear(self, step: int, overheard: Overheard) -> None:
        sent, forwarded = overheard.sent / self._units, overheard.forwarded / self._units
        super().overhear(step, replace(overheard, sent=sent, forwarded=forwarded))

    def disguise(self, injection: Array) -> Array:
        return super().disguise(injection / self._units) * self._units

    def decode(self, values: Array) -> Array:
        return super().decode(values / self._units) * self._units

    def _adopt(self, sigma: Array, identified: Mask) -> None:
        super()._adopt(sigma, identified)
        self.sigma = sigma * (self._units[:, None] / self._units)


def code_error(sigma: Array, estimate: Array) -> Array:
    """‖Σ⁻¹Σ̂ − I‖_F for each trial."""
    mismatch = np.linalg.solve(sigma, estimate) - np.eye(sigma.shape[-1])
    error: Array = np.linalg.norm(mismatch, axis=(1, 2))
    return error
