"""Many trials at once, through the same parts that the nodes run."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from sigmaloop.attacker.knowledge import code_error
from sigmaloop.base.arrays import AnyArray
from sigmaloop.base.keystream import trial_keys
from sigmaloop.plant.dynamics import first_state, noise
from sigmaloop.simulation.closed_loop import ClosedLoop, Frame, Twin
from sigmaloop.simulation.scores import Measures, Scorecard
from sigmaloop.simulation.shutdown import ShutdownWatch
from sigmaloop.spec.experiment import Experiment

_STEPS_A_BLOCK = 16

StepCallback = Callable[[int, ClosedLoop, Frame, Measures], None]


def simulate(
    experiment: Experiment, seeds: Sequence[int], on_step: StepCallback | None = None
) -> dict[str, AnyArray]:
    """The results of one trial for each seed, as `sigmaloop run --seed` would give them.

    `on_step` is shown every step. Once a trial has diverged or tripped, its frames mean nothing.
    """
    trials, keys = len(seeds), trial_keys(seeds)
    x = first_state(experiment.plant, keys("noise"))
    disturbances = noise(experiment.plant.dynamics, keys("noise"))
    loop, twin = ClosedLoop(experiment, keys, x), Twin(experiment, keys, x)
    scorecard = Scorecard(experiment, trials)
    errors = _FirstCodeError(loop, trials)
    block: list[Measures] = []
    shutdown = experiment.shutdown and ShutdownWatch(experiment, scorecard.limits, trials)
    with np.errstate(all="ignore"):  # a diverged trial may overflow, in its own lane only
        for step, (w, v) in zip(range(experiment.steps), disturbances, strict=False):
            frame = loop.step(step, w, v)
            block.append(scorecard.measure(step, frame, twin.step(step, w, v)))
            errors.note(step)
            if shutdown:
                shutdown.note(step, frame.x, frame.tripped)
            if on_step:
                on_step(step, loop, frame, block[-1])
            if len(block) == _STEPS_A_BLOCK or step + 1 == experiment.steps:
                scorecard.add({name: _stack([each[name] for each in block]) for name in block[0]})
                block.clear()
                if (scorecard.ended_at <= step).all():
                    break
        results = scorecard.results()
        if shutdown:
            for _ in shutdown.to_the_end(step + 1, loop.plant, disturbances):
                pass
            results = shutdown.added_to(results)
    reached = errors.step < scorecard.ended_at
    return results | {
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
        adversary, code = self._loop.adversary, self._loop.sensor_code
        if (known := adversary.knowledge).sigma is None:
            return
        if (begins := self._waiting & adversary.learner_active).any():
            error = code_error(code.sigma(code.epoch(step)), known.sigma)
            np.copyto(self.error, error, where=begins)
            np.copyto(self.identified, known.identified, where=begins)
            self.step[begins] = step
            self._waiting &= ~begins


def _stack(steps: list[ArrayLike]) -> AnyArray:
    """(steps, trials), or (steps, 1) where no step tells the trials apart."""
    try:
        return np.array(steps).reshape(len(steps), -1)
    except ValueError:  # some steps have one value for all trials, and some do not
        return np.array(np.broadcast_arrays(*steps))
