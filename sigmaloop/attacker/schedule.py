"""When an attack is active: its start, trigger, duration and stop."""

import numpy as np

from sigmaloop.attacker.attacks.base import Attack
from sigmaloop.base.arrays import Array, Counts, Mask
from sigmaloop.base.limits import NEVER


class Schedule:
    """An attack that runs at fixed steps. All trials agree, so the arrays have one entry."""

    def __init__(self, attack: Attack) -> None:
        self._start, self._stop = attack.start or 0, attack.stop or NEVER
        self._duration = attack.duration or NEVER
        self.active: Mask = np.zeros(1, bool)
        self.elapsed: Counts = np.zeros(1, np.int64)
        self.any_active = self.all_active = False

    def begin(self, step: int) -> None:
        """Fix `active` and `elapsed` for both links of this step."""
        since = step - self._start
        active = 0 <= since < self._duration and step < self._stop
        if active != self.any_active:
            self.active = np.array([active])
            self.any_active = self.all_active = active
        if since > 0:
            self.elapsed = np.array([since])


class TriggeredSchedule(Schedule):
    """An attack that waits, in each trial, for a value on the wire to pass a level."""

    def __init__(self, attack: Attack) -> None:
        super().__init__(attack)
        self.link, self._channel = attack.trigger_link, attack.trigger_channel
        self._above = np.inf if attack.trigger_above is None else attack.trigger_above
        self._below = -np.inf if attack.trigger_below is None else attack.trigger_below
        self._began: Counts = np.array([NEVER])

    def watch(self, step: int, values: Array) -> None:
        """Fire the trigger. A command follows its step's measurement, so it acts a step later."""
        if step >= self._start:
            value = values[:, self._channel]
            fires = (value > self._above) | (value < self._below)
            begins = np.where(fires, step + (self.link == "actuator"), NEVER)
            self._began = np.minimum(self._began, begins)

    def begin(self, step: int) -> None:
        since = step - self._began
        self.active = (since >= 0) & (since < self._duration) & (step < self._stop)
        self.elapsed = np.maximum(since, 0)
        self.any_active, self.all_active = bool(self.active.any()), bool(self.active.all())


def schedule_for(attack: Attack) -> Schedule:
    triggered = attack.trigger_above is not None or attack.trigger_below is not None
    return TriggeredSchedule(attack) if triggered else Schedule(attack)
