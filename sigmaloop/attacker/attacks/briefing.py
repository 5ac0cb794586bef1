"""What built-in attacks are told beyond the model. Plug-ins keep the plain `Attack`."""

from dataclasses import dataclass
from typing import NamedTuple

from sigmaloop.attacker.attacks.base import Attack
from sigmaloop.base.arrays import Array
from sigmaloop.base.errors import InputError
from sigmaloop.spec.experiment import Scheme
from sigmaloop.spec.model import Model
from sigmaloop.theory.motion import Motion

LONGEST = 10_000  # steps planned; a bundle holds a row for each


class Briefing(NamedTuple):
    """Public facts about the run."""

    steps: int
    threshold: float  # of a χ² test at the scenario's false-alarm rate
    sensor_scheme: Scheme
    actuator_scheme: Scheme
    leaked_sigma: Array | None  # for the oracle alone: a sensor code that needs no key
    outputs: tuple[int, ...] = ()  # those of the devices in its `sensors`; empty: all


class WholePacketAttack(Attack):
    """One that takes no `channels`. With `sensors`, it is undone on the other devices."""


class BriefedAttack(Attack):
    """An attack whose `settle` may read `briefing`. No bundle stores that."""

    briefing: Briefing
    motion: Motion | None = None  # set before `prepare`, if the defender's filter is extended


@dataclass(kw_only=True)
class AimedAttack(BriefedAttack):
    """Aims one state at the step after its last, or else at the run's last step."""

    def check_state(self, state: int, model: Model) -> None:
        if state >= model.n:
            raise InputError("state", f"the plant has {model.n} states, counted from 0.")

    def deadline(self, model: Model) -> int:
        """The step aimed at. A command shows in the next state, and an estimate's error at once."""
        start, last = self.start or 0, self.briefing.steps - 1
        ends = [self.stop] if self.stop else []
        if self.duration and not self.triggered:
            ends.append(start + self.duration)
        return max(min(ends) - (not model.m) if ends else last, start)

    def planned_steps(self, model: Model) -> int:
        """From the first step to the one aimed at, whose residual is to be quiet too."""
        if self.triggered and not self.duration:
            raise InputError("duration", "a trigger leaves the length of the plan open; give it.")
        steps = self.deadline(model) + 1 - (self.start or 0)
        if self.triggered and self.duration:
            steps = self.duration + bool(model.m)
        if steps > LONGEST:
            raise InputError(
                "stop", f"it plans at most {LONGEST:,} steps; bring `start` and `stop` closer."
            )
        return steps

    @property
    def triggered(self) -> bool:
        return self.trigger_above is not None or self.trigger_below is not None
