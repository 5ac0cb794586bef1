"""Running candidate attacks side by side, and seeing how far each gets unseen.

An attack is unseen at a step if the run has by then raised no more alarms than the same run with no
attack. It gets through a trial if the plant is outside its limits at such a step, and would not be.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np

from sigmaloop.attacker.crowd import Crowd
from sigmaloop.base.arrays import Array, Counts, Mask, squared_norms
from sigmaloop.base.keystream import trial_keys
from sigmaloop.plant.dynamics import first_state, noise
from sigmaloop.simulation.assembly import build_adversary
from sigmaloop.simulation.closed_loop import ClosedLoop, Frame, leaked_codes
from sigmaloop.spec.experiment import AttackPlan, Experiment, widest_batch
from sigmaloop.theory.limits import Limits

UNBOUNDED = 1e6  # times the way to the limit; a trial is followed no further
_WIDEST = 4096  # trials in one batch
_BYTES_A_BATCH = 2**29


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
    """One experiment, its limits, and a set of seeds on which every candidate is tried.

    Unless it `heeds_alarms`, every step counts as unseen, and only a trip stops an attack.
    """

    def __init__(
        self,
        experiment: Experiment,
        limits: Limits,
        seeds: Sequence[int],
        *,
        heeds_alarms: bool = True,
    ) -> None:
        self._heeds_alarms = heeds_alarms
        self.experiment, self.limits, self.trials = experiment, limits, len(seeds)
        self._keys = trial_keys(seeds)
        self._first_state = first_state(experiment.plant, self._keys("noise"))
        self.baseline = self._without_attack()

    def run(
        self, candidates: Sequence[Sequence[AttackPlan]], advance: Callable[[float], None]
    ) -> list[Outcome]:
        """`advance` is told of each further candidate done, in fractions."""
        model = self.experiment.model
        # After a lost or rejected packet, each trial has its own covariance.
        widest = min(_WIDEST, _BYTES_A_BATCH // (80 * (model.n + model.p) ** 2))
        widest = min(widest, widest_batch(self.experiment))
        size = max(1, widest // self.trials)
        batches = (candidates[first : first + size] for first in range(0, len(candidates), size))
        return [outcome for batch in batches for outcome in self._run_batch(batch, advance)]

    def _run_batch(
        self, candidates: Sequence[Sequence[AttackPlan]], advance: Callable[[float], None]
    ) -> list[Outcome]:
        count, baseline, steps = len(candidates), self.baseline, self.experiment.steps
        crowd, watch = self._crowd(candidates), _Watch(self.limits, count, self.trials)
        alarms_left = baseline.alarms.sum(axis=0) - baseline.alarms.cumsum(axis=0)
        running = np.ones(count, bool)
        for step, (loop, frame) in enumerate(self._steps(count, crowd)):
            excess = np.reshape(frame.alarm, (count, -1)).astype(np.int64) - baseline.alarms[step]
            watch.note(step, frame, excess * self._heeds_alarms, baseline.outside[step])
            ended = (self._diverged(frame) | frame.tripped).reshape(count, -1)
            ended |= baseline.diverged[step]
            watch.close(ended | (watch.excess > alarms_left[step]))
            advance(count / steps)
            for index in np.flatnonzero(running & ~watch.open.any(axis=1)):
                running[index] = False
                crowd.dismiss(int(index))
                # Left where it is, a wrecked plant would put the whole batch on the slow path.
                trials = self._trials_of(int(index))
                loop.plant.x[trials] = frame.xhat[trials]
            if not running.any():
                advance(count * (1 - (step + 1) / steps))
                break
        return watch.outcomes()

    def _without_attack(self) -> Baseline:
        watch, rows = _Watch(self.limits, 1, self.trials), []
        diverged = never = np.zeros(self.trials, bool)
        for step, (_, frame) in enumerate(self._steps(1, self._crowd([()]))):
            diverged = diverged | self._diverged(frame)
            watched = watch.open[0] & ~diverged
            alarms = frame.alarm & watched
            watch.note(step, frame, 0, never)
            watch.close((diverged | frame.tripped)[None])
            rows.append((alarms, self.limits.passed(frame.x, frame.xhat), diverged, watched))
        alarms, outside, diverged, watched = np.array(rows).transpose(1, 0, 2)
        return Baseline(alarms, outside, diverged, watched, *watch.outcomes())

    def _crowd(self, candidates: Sequence[Sequence[AttackPlan]]) -> Crowd:
        secrets, members = cache(leaked_codes(self.experiment, self._keys)), []
        for index, attacks in enumerate(candidates):
            plan = replace(self.experiment.attacker, attacks=tuple(attacks))
            told = secrets if plan.has_oracle else None
            adversary = build_adversary(plan, self._keys("attacker"), told)
            members.append((adversary, self._trials_of(index)))
        return Crowd(members, self.experiment.attacker, len(members) * self.trials)

    def _trials_of(self, candidate: int) -> slice:
        return slice(candidate * self.trials, (candidate + 1) * self.trials)

    def _steps(self, copies: int, crowd: Crowd) -> Iterator[tuple[ClosedLoop, Frame]]:
        """Every copy of a trial has the same noise, codes and faults."""

        def repeated(signal: Array) -> Array:
            return np.tile(signal.T, copies).T

        def keys(purpose: str) -> list[bytes]:
            return list(self._keys(purpose)) * copies

        loop = ClosedLoop(self.experiment, keys, repeated(self._first_state), crowd)
        disturbances = noise(self.experiment.plant.dynamics, self._keys("noise"))
        for step, (w, v) in zip(range(self.experiment.steps), disturbances, strict=False):
            yield loop, loop.step(step, repeated(w), repeated(v))

    def _diverged(self, frame: Frame) -> Mask:
        size = np.maximum(squared_norms(frame.x), squared_norms(frame.xhat))
        return ~(size <= self.experiment.plant.divergence_limit**2)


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
