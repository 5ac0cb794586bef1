"""Running attacks on the real loop, until each passes a limit or the plant is shut down."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sigmaloop.analysis.arena import Arena
from sigmaloop.analysis.safety.patterns import Pattern
from sigmaloop.attacker.adversary import Adversary
from sigmaloop.base.arrays import Array, Counts, Mask
from sigmaloop.link.packets import Packet
from sigmaloop.simulation.shutdown import ShutdownWatch
from sigmaloop.spec.component import LINKS, Link
from sigmaloop.spec.experiment import AttackerPlan, AttackPlan, Experiment
from sigmaloop.theory.limits import DEVIATIONS, Limits

_ENOUGH = 8  # trials, to estimate a deviation
_NUMBERS_A_BLOCK = 30_000


@dataclass(frozen=True, eq=False)
class Fate:
    """What one attack did. The arrays have an entry a trial."""

    passed_at: Array  # the first step outside the limits; NaN if there was none
    x: Array  # (trials, n): the state then, or the error if that has the limits
    tripped_at: Array  # NaN if it did not, or only after that
    alarms: Counts  # up to then
    damage: Array  # the furthest that it got, where 1 is a limit
    nearness: float  # the same of the trials' mean, with five of their deviations added
    finished: bool  # False if the batch was ended before it was

    @property
    def passed(self) -> Mask:
        return ~np.isnan(self.passed_at)


class Trials:
    def __init__(self, experiment: Experiment, limits: Limits, seeds: Sequence[int]) -> None:
        self.experiment, self.limits, self.seeds = experiment, limits, seeds
        self._arena = Arena(experiment, seeds)

    @cached_property
    def idle(self) -> tuple[Fate, Counts]:
        """With no attack. The second is each step's alarms so far, as (steps, trials)."""
        alarms: list[Counts] = []
        (fate,) = self._run(1, self._arena.crowd([()]), self.experiment.steps, alarms.append)
        return fate, np.array(alarms)

    def attacked(self, attacks: Sequence[Sequence[AttackPlan]]) -> list[Fate]:
        """It stops once one of them has passed a limit in every trial."""
        fates: list[Fate] = []
        for batch in self._arena.batches(attacks):
            crowd = self._arena.crowd(batch)
            fates += self._run(len(batch), crowd, self.experiment.steps, dismiss=crowd.dismiss)
            if any(each.passed.all() for each in fates):
                break
        return fates

    def dropped(self, patterns: Sequence[Pattern], afterwards: int) -> list[Fate]:
        """The loop is watched for so many steps after the last pattern's end."""
        fates = []
        for batch in self._arena.batches(patterns):
            steps = min(max(each.stop for each in batch) + afterwards, self.experiment.steps)
            dropper = _Dropper(batch, self.experiment.attacker, len(self.seeds), steps)
            fates += self._run(len(batch), dropper, steps)
        return fates

    def _run(
        self, count: int, adversary: Adversary, steps: int,
        tell: Callable[[Counts], None] = lambda alarms: None,
        dismiss: Callable[[int], None] | None = None,
    ) -> list[Fate]:  # fmt: skip
        experiment, limits, play = self.experiment, self.limits, self._arena.play(count, adversary)
        record = _Record(count, len(self.seeds), experiment.model.n)
        shutdown = experiment.shutdown and ShutdownWatch(experiment, limits, record.open.size)
        controlled, running = record.open.copy(), np.ones(count, bool)
        for step, frame in enumerate(play.frames(steps)):
            np.add(record.alarms, frame.alarm, out=record.alarms, where=controlled & record.open)
            tell(record.alarms.copy())
            record.note(step, limits, limits.watched(frame.x, frame.xhat), controlled)
            record.open &= ~(self._arena.diverged(frame) & controlled)
            record.tripped_at[trips := record.open & controlled & frame.tripped] = step
            controlled &= ~trips
            if shutdown:
                record.note(step, shutdown.limits, frame.x, shutdown.note(step, frame.x, trips))
            record.open &= controlled | (shutdown.running if shutdown else False)
            for index in np.flatnonzero(running & record.finished()).tolist():
                running[index] = False
                play.retire(index, frame)
                if dismiss:
                    dismiss(index)
                    if record.always_passed(index):
                        return record.fates()
            if not running.any():
                break
        record.open &= ~controlled
        if shutdown:
            shutdown.running &= record.open
            for later, x, whose in shutdown.to_the_end(
                step + 1, play.loop.plant, play.disturbances
            ):
                record.note(later, shutdown.limits, x, whose)
                shutdown.running &= record.open
        return [replace(each, finished=True) for each in record.fates()]


class _Record:
    """The running record of a batch. A trial stays `open` until its fate is known."""

    def __init__(self, attacks: int, trials: int, states: int) -> None:
        self._shape, lanes = (attacks, trials), attacks * trials
        self.open, self.alarms = np.ones(lanes, bool), np.zeros(lanes, np.int64)
        self._passed_at, self.tripped_at = np.full((2, lanes), np.nan)
        self._x, self._damage = np.zeros((lanes, states)), np.zeros(lanes)
        self._nearness = np.zeros(attacks)
        self._unscored: dict[Limits, list[tuple[Array, Mask]]] = {}

    def note(self, step: int, limits: Limits, x: Array, whose: Mask) -> None:
        if not (watched := self.open & whose).any():
            return
        self._unscored.setdefault(limits, []).append((x.T.copy(), watched))
        if (passes := watched & limits.passed(x, 0 * x)).any():
            self._passed_at[passes], self._x[passes] = step, x[passes]
            self.open &= ~passes
        if len(self._unscored[limits]) * x.size > _NUMBERS_A_BLOCK:
            self._score()

    def _score(self) -> None:
        """Many steps at once, which is far quicker than each by itself."""
        while self._unscored:
            limits, rows = self._unscored.popitem()
            x, watched = map(np.array, zip(*rows, strict=True))
            counted = watched.reshape(len(rows), 1, *self._shape)
            damage = np.where(watched, limits.shares(x.mT).max(axis=2), 0).max(axis=0)
            np.maximum(self._damage, damage, out=self._damage)
            x = np.where(counted, x.reshape(len(rows), -1, *self._shape), 0)
            count = np.maximum(counted.sum(axis=3), 2)
            mean = x.sum(axis=3) / count
            variance = (counted * (x - mean[..., None]) ** 2).sum(axis=3) / (count - 1)
            nearness = limits.nearness(mean.mT, DEVIATIONS * np.sqrt(variance.mT)).max(axis=2)
            nearness = np.where(count[:, 0] >= _ENOUGH, nearness, 0).max(axis=0)
            np.maximum(self._nearness, nearness, out=self._nearness)

    def finished(self) -> Mask:
        return np.asarray(~self.open.reshape(self._shape).any(axis=1))

    def always_passed(self, attack: int) -> bool:
        return not np.isnan(self._passed_at.reshape(self._shape)[attack]).any()

    def fates(self) -> list[Fate]:
        self._score()
        arrays = self._passed_at, self._x, self.tripped_at, self.alarms, self._damage
        by_attack = (each.reshape(*self._shape, *each.shape[1:]) for each in arrays)
        totals = self._nearness.tolist(), self.finished().tolist()
        return [Fate(*each) for each in zip(*by_attack, *totals, strict=True)]


class _Dropper(Adversary):
    """Drops each pattern's packets in a run of trials. Scripted attacks would take far longer."""

    def __init__(
        self, patterns: Sequence[Pattern], plan: AttackerPlan, trials: int, steps: int
    ) -> None:
        super().__init__((), plan, trials * len(patterns))
        self._each, self._kept = trials, np.ones((steps, 2, len(patterns)), bool)
        for index, (start, lost) in enumerate(patterns):
            self._kept[start : start + len(lost), :, index] = ~lost[: max(steps - start, 0)]

    def ignores(self, link: Link) -> bool:
        return False

    def carry(self, link: Link, step: int, packet: Packet | None) -> Packet | None:
        kept = self._kept[step, LINKS.index(link)]
        return packet if packet is None or kept.all() else packet.where(kept.repeat(self._each))
