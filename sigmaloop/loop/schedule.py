"""When an attack is active: its start, trigger, duration and stop."""

import numpy as np

from sigmaloop.arrays import Array, Counts, Mask
from sigmaloop.attacks.base import Attack
from sigmaloop.component import Link

NEVER = 2**62


class Schedule:
    """Without a trigger all trials agree, and the arrays have one entry."""

    def __init__(self, attack: Attack) -> None:
        self._attack = attack
        self._start = attack.start or 0
        self._stop = attack.stop or NEVER
        self._triggered = attack.trigger_above is not None or attack.trigger_below is not None
        self._began: Counts = np.array([NEVER if self._triggered else self._start])
        self.active: Mask = np.zeros(1, bool)
        self.elapsed: Counts = np.zeros(1, np.int64)
        self.any_active = self.all_active = False

    def watch(self, link: Link, step: int, values: Array) -> None:
        """Fire the trigger. A command follows its step's measurement, so it acts a step later."""
        attack = self._attack
        if not self._triggered or link != attack.trigger_link or step < self._start:
            return
        value = values[:, attack.trigger_channel]
        above = np.inf if attack.trigger_above is None else attack.trigger_above
        below = -np.inf if attack.trigger_below is None else attack.trigger_below
        fired = np.where((value > above) | (value < below), step + (link == "actuator"), NEVER)
        self._began = np.minimum(self._began, fired)

    def begin(self, step: int) -> None:
        """Fix `active` and `elapsed` for both links of this step."""
        duration = self._attack.duration or NEVER
        if self._triggered:
            since = step - self._began
            self.active = (since >= 0) & (since < duration) & (step < self._stop)
            self.elapsed = np.maximum(since, 0)
            self.any_active, self.all_active = bool(self.active.any()), bool(self.active.all())
        else:
            active = 0 <= step - self._start < duration and step < self._stop
            if active != self.any_active:
                self.active = np.array([active])
                self.any_active = self.all_active = active
            self.elapsed = np.array([max(step - self._start, 0)])
