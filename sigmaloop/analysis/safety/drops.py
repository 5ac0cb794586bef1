"""Searching for the pattern of drops that takes the plant nearest to its limits before it trips.

Patterns are ranked exactly, with no trials. The blows that end in a trip are tried from every part
of the path, and so are the longest bursts that do not. Sieges are tried from its worst part, and
the best of all are then given an earlier burst, and improved at random.
"""

from collections.abc import Iterable, Sequence
from itertools import islice
from random import Random
from typing import NamedTuple

import numpy as np

from sigmaloop.analysis.safety import patterns
from sigmaloop.analysis.safety.allowance import Allowances, consequences, trips_at_once
from sigmaloop.analysis.safety.patterns import Pattern
from sigmaloop.base.arrays import Array, Counts, Mask
from sigmaloop.base.limits import NEVER
from sigmaloop.spec.experiment import Experiment
from sigmaloop.theory.drive import drive_of
from sigmaloop.theory.equations import slowest_pole
from sigmaloop.theory.outage import LEAD, Outages

_LONGEST = 4000  # steps of one pattern
_SETTLING = 7  # time constants
_STARTS = 40
_SIEGE = 150  # steps, or four of the rule's windows
_GROWTH = 1.1  # of the spread, from the middle third of a siege to its last
_PARENTS, _CHILDREN = 8, 160  # the mean rank of a parent, and the children of a round
# The improving ends after so many rounds, or once so many have added less than this share.
_MOST_ROUNDS, _PATIENCE, _PROGRESS = 16, 4, 0.01
_FAR = 3  # it also ends if drops could add so many times as much, and stay inside the limits
_WORK = 100_000  # steps of a small plant's patterns, in one batch
_AFTER_THE_RUN = 1.000001  # the score of a pattern that passes a limit too late to be replayed


class Scored(NamedTuple):
    nearness: float  # 1 is a limit
    pattern: Pattern  # up to its trip, or else up to where it came nearest
    growing: bool  # its spread had not settled when it ended


class Drops(NamedTuple):
    ranked: list[Scored]  # the nearest first
    tried: int
    exhaustive: bool  # no pattern was left out
    endless: bool  # some pattern never trips, and the plant does not settle under it


class DropSearch:
    """It ends early once a state is within `stop_at` deviations of a limit, which it notes."""

    def __init__(
        self, experiment: Experiment, outages: Outages, ends: Allowances, stop_at: float
    ) -> None:
        self._experiment, self._outages, self._ends = experiment, outages, ends
        self._stop_at, self._scored, self._done = stop_at, dict[float, Scored](), False
        self._tried = 0
        gap = 1 - abs(slowest_pole(experiment.model.A))
        starvable = any(each.longest == NEVER for each in ends)
        self._drifts = starvable and gap < _SETTLING / _LONGEST
        self._longest = _LONGEST
        if starvable:
            lasts = experiment.steps if self._drifts else max(_SETTLING / gap, 50)
            self._longest = int(min(lasts, _LONGEST))
        self._blows = patterns.blows(ends, self._longest)
        self._bursts = list(islice(patterns.bursts(ends, min(self._longest // 2, _SIEGE)), 4))
        self._cost = 1 + (outages.size / 14) ** 2

    def run(self, rounds: int = _MOST_ROUNDS) -> Drops:
        if trips_at_once(self._ends):  # only the step of the trip is left to choose
            self.score(Pattern(each, self._blows[0]) for each in self._outages.steps.tolist())
            return Drops(self._ranked(), self._tried, self._outages.complete, False)
        self.strike()
        self.score(self.from_every_start(list(patterns.bursts(self._ends, self._longest // 2))))
        endless = self._besiege(self._ranked()[0].pattern.start) or self._drifts
        self.score(self.with_preludes(self._ranked()[0].pattern))
        self._improve(rounds)
        cut_short = any(self._longest < each.longest < NEVER for each in self._ends)
        return Drops(self._ranked(), self._tried, False, endless or cut_short)

    def strike(self) -> float:
        """Try the blows alone, and give the greatest nearness."""
        self.score(self.from_every_start(self._blows))
        return self._ranked()[0].nearness

    def plainest(self) -> list[Pattern]:
        """The blows and the longest bursts, for a loop in which the formula may misrank them."""
        blows = self._blows[0][:_SIEGE], self._blows[-1][:_SIEGE]
        return self.from_every_start([*blows, *self._bursts])

    def with_preludes(self, pattern: Pattern) -> list[Pattern]:
        """An earlier burst can leave the loop in a worse state to meet the pattern in."""
        starts = {*starts_along(self._experiment, self._outages, _STARTS // 2).tolist()}
        starts |= {pattern.start - each for each in (2, 4, 8, 16, 32, 64)}
        return [
            patterns.joined(Pattern(start, each), pattern)
            for start in sorted(starts)
            for each in self._bursts * (max(pattern.start - _SIEGE, 0) <= start < pattern.start)
        ]

    def from_every_start(self, shapes: Sequence[Mask]) -> list[Pattern]:
        starts = starts_along(self._experiment, self._outages, self._affordable(shapes))
        return [Pattern(start, each) for start in starts.tolist() for each in shapes]

    def neighbours(self, ranked: Sequence[Pattern], draw: Random) -> list[Pattern]:
        blows = [each[:_SIEGE] for each in self._blows]
        longest = max((each.lost for each in ranked[:_PARENTS]), key=len)
        count = min(self._affordable([longest, blows[-1]], _WORK // 8), _CHILDREN)
        ranks = (int(draw.expovariate(1 / _PARENTS)) % len(ranked) for _ in range(count))
        return patterns.neighbours([ranked[each] for each in ranks], self._ends, blows, draw)

    def score(self, tried: Iterable[Pattern]) -> list[Scored]:
        if self._done or not (tried := list(tried)):
            return []
        lost, trips = consequences(self._ends, patterns.stacked(tried))
        starts, lengths = np.array([(each.start, len(each.lost)) for each in tried]).T
        ends, tripped = np.minimum(trips, lengths - 1), trips < lengths
        course = self._outages.follow(starts, lost, ends, tripped, self._stop_at)
        self._done = course.stopped
        in_run = starts[:, None] + np.arange(lost.shape[1]) < self._experiment.steps
        nearness = np.where(in_run, course.nearness, course.nearness.clip(max=_AFTER_THE_RUN))
        scored = []
        for index, (start, whole) in enumerate(tried):
            before, after, end = nearness[index], course.in_shutdown[index], ends[index] + 1
            if start + end > self._experiment.steps:
                after = min(after, _AFTER_THE_RUN)
            _, middle, last = (each.max(initial=0) for each in _thirds(course.spread[index, :end]))
            kept = end if after > before.max() else before.argmax() + 1
            growing = not tripped[index] and last > _GROWTH * middle
            scored.append(Scored(max(before.max(), after), Pattern(start, whole[:kept]), growing))
        for each in scored:
            rival = self._scored.setdefault(key := float(f"{each.nearness:.7g}"), each)
            self._scored[key] = min(rival, each, key=lambda one: one.pattern.lost.sum())
        self._tried += len(scored)
        return scored

    def _improve(self, rounds: int) -> None:
        draw, usual, records = Random(0), self._outages.usual_nearness.max(), [-1.0] * _PATIENCE
        for done in range(rounds):
            ranked = self._ranked()
            added = ranked[0].nearness - usual
            stalled = added <= (1 + _PROGRESS) * records[-_PATIENCE]
            if self._done or stalled or (done and usual + _FAR * added < 1):
                return
            records.append(added)
            self.score(self.neighbours([each.pattern for each in ranked], draw))

    def _besiege(self, worst: int) -> bool:
        """Whether the spread still grows under some siege, when that has gone on for long."""
        steps = min(max(_SIEGE, 4 * max(each.within for each in self._ends)), _LONGEST)
        sieges, at_rest = patterns.sieges(self._ends, steps), int(self._outages.steps[-1])
        # A siege from rest shows whether it settles. The others lead up to the worst place.
        tried = [Pattern(at_rest, each.lasting(steps)) for each in sieges]
        for start in dict.fromkeys([worst, max(worst - LEAD, 0), 0]):
            tried += [Pattern(start, each.lasting(_SIEGE)) for each in sieges] * (start != at_rest)
        while True:
            scored = self.score(tried)
            sieges = [siege for siege, its in zip(sieges, scored, strict=False) if its.growing]
            if not sieges or steps == _LONGEST or self._ranked()[0].nearness > 1:
                return bool(sieges)
            steps = min(3 * steps, _LONGEST)
            tried = [Pattern(at_rest, each.lasting(steps)) for each in sieges]

    def _affordable(self, shapes: Sequence[Mask], work: int = _WORK) -> int:
        """How many times these shapes fit into a batch."""
        return max(int(work / self._cost / max(sum(map(len, shapes)), 1)), 8)

    def _ranked(self) -> list[Scored]:
        """Of equals, which mostly differ in drops that do nothing, only the plainest is kept."""
        return [self._scored[each] for each in sorted(self._scored, reverse=True)]


def starts_along(experiment: Experiment, outages: Outages, most: int = _STARTS) -> Counts:
    """Steps that are evenly spread over the path's movement, and those round each event."""
    movement, count = outages.movement, min(most, _STARTS)
    moving = outages.steps[movement.searchsorted(np.linspace(0, movement[-1], count))]
    near = np.array([1, 0, 2, -1, 3, -2, -4, -8, -16, -LEAD])[: count // 2]
    events = (drive_of(experiment).steps[:, None] + near).ravel()
    settling = outages.steps[np.linspace(0, len(outages.steps) - 1, 4, dtype=int)]
    return np.unique(np.concatenate([moving, events, settling, [experiment.steps // 4]]).clip(0))


def _thirds(values: Array) -> list[Array]:
    third = len(values) // 3
    return [values[:third], values[third : 2 * third], values[2 * third :]]
