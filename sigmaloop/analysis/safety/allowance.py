"""How many bad packets each end of the loop puts up with, before it trips."""

from typing import NamedTuple

import numpy as np

from sigmaloop.base.arrays import Counts, Mask
from sigmaloop.base.limits import NEVER
from sigmaloop.spec.experiment import Experiment, LinkPlan
from sigmaloop.spec.response import TripRule


class Allowance(NamedTuple):
    """Each count is NEVER where nothing limits it."""

    excused: int  # missing packets in a row that raise no alarm
    spare: int  # alarms that do not meet the rule …
    within: int  # … in so many steps
    unwatched: int  # missing packets in a row that the watchdog lets pass

    @property
    def longest(self) -> int:
        """The most packets in a row that can be dropped with no trip."""
        return min(self.excused + self.spare, self.unwatched, NEVER)

    def shortest_period(self, burst: int) -> int:
        """Of bursts that never trip this end. `burst` is at most `longest`."""
        if burst <= self.excused or self.spare == NEVER:
            return burst + 1
        return max(burst + 1, -(-self.within // (self.spare // (burst - self.excused))))

    def held_back(self, wished: Mask) -> Mask:
        """Each wished drop in turn, unless it would trip this end. Both are (patterns, steps)."""
        lost, alarms = np.zeros((2, *wished.T.shape), bool)
        silence, counted = np.zeros((2, len(wished)), np.int64)
        for step, wish in enumerate(wished.T):
            if step >= self.within:
                counted -= alarms[step - self.within]
            alarming = silence >= self.excused
            lost[step] = wish & (counted + alarming <= self.spare) & (silence < self.unwatched)
            alarms[step], silence = lost[step] & alarming, (silence + 1) * lost[step]
            counted += alarms[step]
        return np.asarray(lost.T)

    def has_tripped(self, lost: Mask) -> Mask:
        """Both are (patterns, steps)."""
        steps = np.arange(lost.shape[1])
        silence = steps - np.maximum.accumulate(np.where(lost, -1, steps), axis=1)
        alarms = (silence > self.excused).cumsum(axis=1)
        alarms[:, self.within :] = alarms[:, self.within :] - alarms[:, : -self.within]
        return np.logical_or.accumulate((alarms > self.spare) | (silence > self.unwatched), axis=1)


Allowances = tuple[Allowance, Allowance]  # the estimator's and the actuator's


def allowances(experiment: Experiment) -> Allowances:
    def of(link: LinkPlan, rule: TripRule | None, watchdog: int | None) -> Allowance:
        spare, within = (rule.alarms - 1, rule.within) if rule else (NEVER, 1)
        excused = link.missing_limit - 1 if link.missing_limit else NEVER
        return Allowance(excused, spare, within, watchdog - 1 if watchdog else NEVER)

    actuator = experiment.estimator.actuator
    return (
        of(experiment.estimator.link, actuator.trip, None),
        of(actuator.link, actuator.rule, actuator.watchdog),
    )


def trips_at_once(ends: Allowances) -> bool:
    """Whether the plant trips in the very step of the first packet that either end misses."""
    return not any(each.longest for each in ends)


def consequences(ends: Allowances, lost: Mask) -> tuple[Mask, Counts]:
    """The losses, with the commands of an estimator that has halted; and the step of the trip.

    `lost` is (patterns, steps, 2). A pattern that never trips gets the number of its steps.
    """
    lost = lost.copy()
    lost[:, :, 1] |= ends[0].has_tripped(lost[:, :, 0])
    return lost, (~ends[1].has_tripped(lost[:, :, 1])).sum(axis=1)
