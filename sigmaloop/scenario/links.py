"""Planning the two attacked links and the actuator behind the second."""

import math

import numpy as np

from sigmaloop.errors import InputError
from sigmaloop.experiment import ActuatorPlan, Clock, Faults, LinkPlan
from sigmaloop.model import Model
from sigmaloop.registry import Blueprint
from sigmaloop.scenario.settings import ActuatorSettings, AlarmSettings, FaultSettings

_KEYED_GATE = 7.0  # a genuine command passes it about once in 10¹¹ steps
_ABSURD = 1e6
_WALL_CLOCK_SLACK = 2  # steps; a busy machine misses a deadline now and then


def plan_link(
    width: int,
    code: Blueprint,
    settings: FaultSettings,
    alarms: AlarmSettings,
    false_alarm_rate: float,
    clock: Clock,
) -> LinkPlan:
    faults = Faults(**vars(settings))
    if faults.burst is not None and faults.loss > faults.burst / (faults.burst + 1):
        shortest = faults.loss / (1 - faults.loss)
        raise InputError("burst", f"this much loss needs bursts of {shortest:.3g} or more.")
    limit = alarms.missing_limit
    if limit is None:
        limit = _unexplained_silence(faults, false_alarm_rate / 100)
        limit += _WALL_CLOCK_SLACK * clock.real_time
    return LinkPlan(width, code, faults, limit, alarms.alarm_on_rejected)


def plan_actuator(
    link: LinkPlan, model: Model, settings: ActuatorSettings, *, flawless: bool
) -> ActuatorPlan:
    """`flawless` says that no packet is lost or late, without which the usual range is unknown."""
    spread = model.spread
    deviations = settings.gate or (_KEYED_GATE if link.code.kind == "keyed" and flawless else None)
    gate = np.full(model.m, np.inf)
    if deviations is not None:
        # The floor lets through the rounding of a code on a channel that is never used.
        deviation = np.maximum(spread.command, 1e-6 * spread.command.max(initial=0))
        gate = spread.command_peak + deviations * deviation
    absurd = _ABSURD * np.maximum(1, spread.command_peak + spread.command)
    return ActuatorPlan(link, model.u_min, model.u_max, gate, absurd, settings.on_missing)


def _unexplained_silence(faults: Faults, rate: float) -> int:
    """The shortest silence that the link's own faults cause on fewer than `rate` of the steps."""
    if faults.loss <= rate:
        return faults.window + 1
    staying_lost = faults.loss if faults.burst is None else 1 - 1 / faults.burst
    more = math.ceil(math.log(rate / faults.loss) / math.log(staying_lost)) if staying_lost else 1
    return faults.window + 1 + more
