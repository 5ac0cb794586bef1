"""Running candidate attacks side by side, and seeing how far each gets unseen.

An attack is unseen at a step if the run has by then raised no more alarms than the same run with no
attack. It gets through a trial if the plant is outside its limits at such a step, and would not be.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sigmaloop.analysis.arena import Arena
from sigmaloop.base.arrays import Array, Counts, Mask
from sigmaloop.simulation.closed_loop import Frame
from sigmaloop.spec.experiment import AttackPlan, Experiment
from sigmaloop.theory.limits import Limits

UNBOUNDED = 1e6  # times the way to the limit; a trial is followed no further


@dataclass(frozen=True, eq=False)
class Outcome:
    """What one candidate did, with an entry a trial."""

    passed_at: Array  # the step at which it got through; NaN if it never did
    damage: Array  # the furthest that it got unseen, where 1 is a limit
    furthest: Array  # (trials, n): the state there
    last_unseen: Counts
    noticed: Mask  # it ended with more alarms than there are with no attack

    @property
    def through(self) -> Mask:
        return ~np.isnan(self.passed_at)


class Baseline(NamedTuple):
    """The same trials with no attack, shaped (steps, trials)."""

    alarms: Mask
    outside: Mask
    diverged: Mask  # from that step on
    watched: Mask  # neither diverged nor tripped
    outcome: Outcome  # of doing nothing

    @property
    def alarm_rate(self) -> float:
        return float(self.alarms.sum() / max(self.watched.sum(), 1))


class Bench:
    """One experiment, its limits, and a set of seeds on which every candidate is tried."""

    def __init__(self, experiment: Experiment, limits: Limits, seeds: Sequence[int]) -> None:
        self.experiment, self.limits, self.trials = experiment, limits, len(seeds)
        self._arena = Arena(experiment, seeds)

    def run(self, candidates: Sequence[Sequence[AttackPlan]]) -> list[Outcome]:
        return [
            each for batch in self._arena.batches(candidates) for each in self._run_batch(batch)
        ]

    def _run_batch(self, candidates: Sequence[Sequence[AttackPlan]]) -> list[Outcome]:
        count, baseline, steps = len(candidates), self.baseline, self.experiment.steps
        crowd, watch = self._arena.crowd(candidates), _Watch(self.limits, count, self.trials)
        play = self._arena.play(count, crowd)
        alarms_left = baseline.alarms.sum(axis=0) - baseline.alarms.cumsum(axis=0)
        running = np.ones(count, bool)
        for step, frame in enumerate(play.frames(steps)):
            excess = np.reshape(frame.alarm, (count, -1)).astype(np.int64) - baseline.alarms[step]
            watch.note(step, frame, excess, baseline.outside[step])
            ended = (self._arena.diverged(frame) | frame.tripped).reshape(count, -1)
            ended |= baseline.diverged[step]
            watch.close(ended | (watch.excess > alarms_left[step]))
            for index in np.flatnonzero(running & ~watch.open.any(axis=1)):
                running[index] = False
                crowd.dismiss(int(index))
                play.retire(int(index), frame)
            if not running.any():
                break
        return watch.outcomes()

    @cached_property
    def baseline(self) -> Baseline:
        watch, rows = _Watch(self.limits, 1, self.trials), []
        diverged = never = np.zeros(self.trials, bool)
        play = self._arena.play(1, self._arena.crowd([()]))
        for step, frame in enumerate(play.frames(self.experiment.steps)):
            diverged = diverged | self._arena.diverged(frame)
            watched = watch.open[0] & ~diverged
            alarms = frame.alarm & watched
            watch.note(step, frame, 0, never)
            watch.close((diverged | frame.tripped)[None])
            rows.append((alarms, self.limits.passed(frame.x, frame.xhat), diverged, watched))
        alarms, outside, diverged, watched = np.array(rows).transpose(1, 0, 2)
        return Baseline(alarms, outside, diverged, watched, *watch.outcomes())


class _Watch:
    """The running record of a batch. Arrays are shaped (candidates, trials)."""

    def __init__(self, limits: Limits, candidates: int, trials: int) -> None:
        self._limits, self._shape = limits, (candidates, trials)
        self.open = np.ones(self._shape, bool)
        self.excess = np.zeros(self._shape, np.int64)  # alarms, beyond those with no attack
        self._passed_at = np.full(self._shape, np.nan)
        self._damage = np.zeros(self._shape)
        self._furthest = np.zeros((candidates * trials, len(limits.rest)), order="F")
        self._last_unseen = np.full(self._shape, -1)

    def note(self, step: int, frame: Frame, excess: Counts | int, outside_anyway: Mask) -> None:
        np.add(self.excess, excess, out=self.excess, where=self.open)
        unseen = self.open & (self.excess <= 0)
        self._last_unseen[unseen] = step
        watched = self._limits.watched(frame.x, frame.xhat)
        damage = self._limits.shares(watched).max(axis=1).reshape(self._shape)
        further = unseen & (damage > self._damage)
        np.copyto(self._damage, np.minimum(damage, UNBOUNDED), where=further)
        np.copyto(self._furthest, watched, where=further.reshape(-1, 1))
        self._passed_at[unseen & (damage > 1) & ~outside_anyway & np.isnan(self._passed_at)] = step
        self.close(damage >= UNBOUNDED)

    def close(self, trials: Mask) -> None:
        self.open &= ~trials

    def outcomes(self) -> list[Outcome]:
        furthest = self._furthest.reshape(*self._shape, -1)
        fields = self._passed_at, self._damage, furthest, self._last_unseen, self.excess > 0
        return [Outcome(*each) for each in zip(*fields, strict=True)]
