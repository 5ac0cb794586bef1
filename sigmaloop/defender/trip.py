"""Counting alarms and silences until the plant must be shut down. A trip is never taken back."""

from collections.abc import Sequence

import numpy as np

from sigmaloop.base.arrays import Mask
from sigmaloop.link.packets import Flags, either
from sigmaloop.link.receiver import LinkReport
from sigmaloop.spec.experiment import ActuatorPlan
from sigmaloop.spec.response import TripRule


class Counter:
    """Takes a flag a step, and says in which trials the rule has ever been met."""

    def __init__(self, rule: TripRule, trials: int) -> None:
        self._rule, self._steps = rule, 0
        self._window = np.zeros((rule.within, trials), bool)
        self._count = np.zeros(trials, np.int64)
        self._met: Flags = False

    def note(self, raised: Flags) -> Flags:
        oldest: Mask = self._window[self._steps % self._rule.within]
        self._steps += 1
        self._count -= oldest
        oldest[:] = raised
        self._count += oldest
        if (met := self._count >= self._rule.alarms).any():
            self._met = met | self._met
        return self._met


class Trip(Counter):
    """One end's trip rule.

    Behind links that cannot be forged, a detector's alarm tells of a load or a wrong model. A rule
    that is `on` the links leaves those out, so that it does not stop a healthy plant.
    """

    def count(self, link: LinkReport, detectors: Sequence[Flags] = ()) -> Flags:
        on_links = self._rule.on == "links"
        return self.note(link.fault if on_links else either([*detectors, link.alarm]))


class Interlock:
    """The actuator's trip: by its own link's alarms, or by its watchdog."""

    def __init__(self, plan: ActuatorPlan, trials: int) -> None:
        silence = plan.watchdog and TripRule(alarms=plan.watchdog, within=plan.watchdog)
        self._alarms = Trip(plan.rule, trials) if plan.rule else None
        self._watchdog = Counter(silence, trials) if silence else None

    def note(self, report: LinkReport) -> Flags:
        by_alarms = self._alarms.count(report) if self._alarms else False
        return (by_alarms | self._watchdog.note(report.missing)) if self._watchdog else by_alarms
