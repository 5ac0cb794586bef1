"""Many trials at once, through the same parts that the nodes run."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sigmaloop.experiment import Experiment
from sigmaloop.loop.closed_loop import ClosedLoop, Frame, trial_keys, twin_of
from sigmaloop.loop.eavesdropper import code_error
from sigmaloop.loop.physics import Noise
from sigmaloop.loop.scores import Measures, Scorecard

_STEPS_A_BLOCK = 16

Observer = Callable[[int, ClosedLoop, Frame, Measures], None]


def simulate(
    experiment: Experiment, seeds: Sequence[int], observer: Observer | None = None
) -> dict[str, NDArray[Any]]:
    """The results of one trial for each seed, as `sigmaloop run --seed` would give them.

    `observer` is shown every step. A diverged trial's frames are meaningless from then on.
    """
    trials, keys = len(seeds), trial_keys(seeds)
    noise = Noise(experiment.model, keys("noise"))
    x = noise.first_state(experiment.x0)
    loop, twin = ClosedLoop(experiment, keys, x), ClosedLoop(twin_of(experiment), keys, x)
    scorecard = Scorecard(experiment, trials)
    errors = _FirstCodeError(loop, trials)
    block: list[Measures] = []
    with np.errstate(all="ignore"):  # a diverged trial may overflow, in its own lane only
        for step in range(experiment.steps):
            w, v = noise.at(step)
            frame = loop.step(step, w, v)
            block.append(scorecard.measure(frame, twin.step(step, w, v)))
            errors.note(step)
            if observer:
                observer(step, loop, frame, block[-1])
            if len(block) == _STEPS_A_BLOCK or step + 1 == experiment.steps:
                scorecard.add({name: _stack([each[name] for each in block]) for name in block[0]})
                block.clear()
                if (scorecard.diverged_at <= step).all():
                    break
    reached = errors.step < scorecard.diverged_at
    return scorecard.results() | {
        "code_error": np.where(reached, errors.error, np.nan),
        "code_identified": reached & errors.identified,
    }


class _FirstCodeError:
    """The attacker's error in Σ at the first step of its attack."""

    def __init__(self, loop: ClosedLoop, trials: int) -> None:
        self._loop = loop
        self._waiting = np.ones(trials, bool)
        self.step = np.zeros(trials, np.int64)
        self.error = np.full(trials, np.nan)
        self.identified = np.zeros(trials, bool)

    def note(self, step: int) -> None:
        adversary, code = self._loop.adversary, self._loop.codes["sensor"]
        if adversary.insight.sigma is None:
            return
        if (begins := self._waiting & adversary.learner_active).any():
            error = code_error(code.sigma(code.epoch(step)), adversary.insight.sigma)
            np.copyto(self.error, error, where=begins)
            np.copyto(self.identified, adversary.insight.identified, where=begins)
            self.step[begins] = step
            self._waiting &= ~begins


def _stack(steps: list[Any]) -> NDArray[Any]:
    """(steps, trials), or (steps, 1) where no step tells the trials apart."""
    try:
        return np.array(steps).reshape(len(steps), -1)
    except ValueError:  # some steps have one value for all trials, and some do not
        return np.array(np.broadcast_arrays(*steps))
