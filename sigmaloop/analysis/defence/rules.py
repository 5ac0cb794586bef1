"""The strictest trip rules that the links' own losses seldom meet."""

import math
from bisect import bisect_left
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sigmaloop.analysis.safety.allowance import Allowance, Allowances
from sigmaloop.base.limits import NEVER
from sigmaloop.scenario.links import WALL_CLOCK_SLACK
from sigmaloop.spec.component import Table
from sigmaloop.spec.experiment import Experiment, Faults

_MOST_ALARMS = 300
# A rule's window, in multiples of its alarms. A short one tolerates the shortest burst, and a long
# one the smallest share of losses.
_WINDOWS = (3, 1, 10)
_LOOSER_WINDOW = 5  # where the strictest rule has one alarm, and so no window


class Count(NamedTuple):
    alarms: int
    within: int


class Rules(NamedTuple):
    """All that decides a trip. Without `false_alarms`, only missing and rejected packets count."""

    estimator: Count
    actuator: Count
    in_a_row: int  # lost commands that meet the watchdog
    excused: int  # steps of silence that lateness explains
    false_alarms: float = 0.0  # the rate of a χ² test whose alarms count too
    bank: bool = False  # those false alarms are the bank's, in steps that no filter fits

    @property
    def most(self) -> int:
        return max(self.estimator.alarms, self.actuator.alarms)

    @property
    def allowances(self) -> Allowances:
        watchdog = self.excused + self.in_a_row - 1
        return (
            Allowance(self.excused, self.estimator.alarms - 1, self.estimator.within, NEVER),
            Allowance(self.excused, self.actuator.alarms - 1, self.actuator.within, watchdog),
        )

    @property
    def settings(self) -> Table:
        trip: Table = {**self.estimator._asdict(), "on": "any" if self.false_alarms else "links"}
        if self.actuator != self.estimator:
            trip["actuator"] = self.actuator._asdict()
        return {
            "response.trip": trip,
            "actuator.watchdog": self.excused + self.in_a_row,
            "detector.missing_limit": self.excused + 1,
        }

    def loosened_to(self, most: int) -> "Rules":
        """Each end gets as many more alarms, or fewer."""
        more = most - self.most

        def moved(count: Count) -> Count:
            alarms = max(count.alarms + more, 1)
            ratio = count.within // count.alarms if count.alarms > 1 else _LOOSER_WINDOW
            return Count(alarms, alarms * ratio if alarms > 1 else 1)

        in_a_row = max(self.in_a_row + more, 1)
        return Rules(moved(self.estimator), moved(self.actuator), in_a_row, self.excused)

    def spurious_rate(self, experiment: Experiment) -> float:
        """Trips a step. A silence past `excused` steps needs a lost packet, so losses bound it."""
        sensor, actuator = (link.faults for link in experiment.sides.values())
        counts = {self.actuator, Count(self.in_a_row, self.in_a_row)}
        lost = rate_of(sensor, self.estimator) + sum(rate_of(actuator, each) for each in counts)
        return lost + self.false_alarms


def strictest_rules(experiment: Experiment, bearable: float) -> Iterator[Rules]:
    """Those with at most `bearable` trips a step, in each shape of window."""
    links = experiment.sides.values()
    sensor, actuator = (link.faults for link in links)
    excused = max(link.faults.window for link in links)
    excused += WALL_CLOCK_SLACK * experiment.clock.real_time
    share = bearable / max(bool(sensor.loss) + bool(actuator.loss), 1)
    found = []
    for window in _WINDOWS:
        own = share if window == 1 else share / 2  # the watchdog is then a second rule
        counts = _strictest(sensor, window, share), _strictest(actuator, window, own)
        in_a_row = _strictest(actuator, 1, own)
        if counts[0] and counts[1] and in_a_row:
            rules = Rules(counts[0], counts[1], in_a_row.alarms, excused)
            if rules not in found:
                found.append(rules)
                yield rules


def first_alarm_rules(bearable: float) -> Rules:
    """Only these bound an attacker who has a key. Their false alarms are bearable trips."""
    return Rules(
        Count(1, 1), Count(1, 1), 1, 0, min(10.0 ** math.floor(math.log10(bearable)), 0.01)
    )


def rate_of(faults: Faults, count: Count) -> float:
    """The chance that a step's loss is the one that meets the rule, on Gilbert's chain."""
    loss = faults.loss
    if loss * count.within >= count.alarms or not loss:  # the usual losses meet it
        return loss / count.alarms
    begins, goes_on = loss, loss
    if faults.burst:
        begins, goes_on = loss / (1 - loss) / faults.burst, 1 - 1 / faults.burst
    # By the window's losses so far, and by whether its latest step had one. The step before the
    # window had none, or the rule would have been met then.
    quiet, lost = np.zeros((2, count.alarms + 1))
    quiet[0] = 1 - loss
    for _ in range(count.within):
        raised = quiet * begins + lost * goes_on
        quiet, lost = quiet + lost - raised, np.append(0, raised[:-1])
    return float(lost[-1])


def _strictest(faults: Faults, window: int, bearable: float) -> Count | None:
    if not faults.loss:
        return Count(1, 1)

    def is_bearable(alarms: int) -> bool:
        return rate_of(faults, Count(alarms, window * alarms)) <= bearable

    enough = next((each for each in (8, 32, 100, _MOST_ALARMS) if is_bearable(each)), None)
    if enough is None:
        return None
    alarms = 1 + bisect_left(range(1, enough), True, key=is_bearable)
    return Count(alarms, window * alarms)
