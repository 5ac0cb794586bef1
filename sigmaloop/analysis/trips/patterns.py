"""The longest outages and the trip rules that no pattern of drops beats, worked out exactly."""

from collections.abc import Iterator

import numpy as np

from sigmaloop.base.arrays import Mask
from sigmaloop.spec.experiment import Experiment
from sigmaloop.spec.response import TripRule
from sigmaloop.theory.limits import Limits
from sigmaloop.theory.outage import steps_survived

SETTLING = 30  # steps before an outage, in which the state reaches its usual spread
_RECOVERY = 60  # steps after one, in which it may still overshoot
_ALARMS = (1, 2, 3, 4, 5, 6, 8, 10, 15, 20, 30)
_WINDOWS = (10, 20, 50, 100, 300, 1000)
_LINKS = np.array([[True, False], [False, True], [True, True]])  # sensor, actuator, both


def is_usually_inside(experiment: Experiment, limits: Limits) -> bool:
    return bool(_survives(experiment, limits, [_none(experiment.steps)])[0])


def longest_outage(experiment: Experiment, limits: Limits, link: int) -> int | None:
    """The most packets in a row that the link may lose; None if it may lose them all."""
    endless = _outage(SETTLING + experiment.steps, SETTLING, experiment.steps, link)
    most = int(steps_survived(experiment, limits, endless[None])[0]) - SETTLING
    if most == experiment.steps:
        return None
    # The way back can overshoot, so shorter outages are followed until the loop has recovered.
    lengths = sorted(
        {*range(min(most, 30) + 1), *np.linspace(0, max(most, 0), 30, dtype=int).tolist()}
    )
    patterns = [
        _outage(SETTLING + lengths[-1] + _RECOVERY, SETTLING, each, link) for each in lengths
    ]
    passed = _survives(experiment, limits, patterns)
    return int(lengths[max(_leading(passed) - 1, 0)])


def unbeaten_rules(experiment: Experiment, limits: Limits) -> list[TripRule]:
    """Those under which no tried pattern passes a limit. The watchdog equals their `alarms`."""
    steps = experiment.steps
    last_blows = [
        _last_blow(_none(SETTLING + 2 * _ALARMS[-1]), start, alarms)
        for alarms in _ALARMS
        for start in (0, SETTLING)
    ]
    ends = [start + 2 * alarms for alarms in _ALARMS for start in (0, SETTLING)]
    lasted = steps_survived(experiment, limits, np.array(last_blows)) >= ends
    bearable = _ALARMS[: _leading(lasted[0::2] & lasted[1::2])]
    windows = sorted({min(each, max(steps, _WINDOWS[0])) for each in _WINDOWS})
    rules = [TripRule(alarms=1, within=1)] * bool(bearable)
    rules += [TripRule(alarms=a, within=w) for a in bearable[1:] for w in windows if a <= w]
    if len(rules) < 2:
        return rules
    patterns = [each for rule in rules[1:] for each in _wearing(rule, steps)]
    passed = _survives(experiment, limits, patterns).reshape(len(rules) - 1, -1)
    return rules[:1] + [rule for rule, holds in zip(rules[1:], passed, strict=True) if holds.all()]


def bursts(rule: TripRule) -> list[tuple[int, int]]:
    """The most drops that stay under the rule, as (in a row, every): together, and spread out."""
    spare = rule.alarms - 1
    return [(spare, rule.within), (1, -(-rule.within // spare))] if spare else []


def _wearing(rule: TripRule, steps: int) -> Iterator[Mask]:
    """Drops that never trip the plant, until a last blow that does."""
    for burst, every in bursts(rule):
        dropped = np.arange(steps + 2 * _ALARMS[-1]) % every < burst
        for links in _LINKS:
            yield _last_blow(dropped[:, None] & links, len(dropped) - 2 * rule.alarms, rule.alarms)


def _last_blow(lost: Mask, start: int, alarms: int) -> Mask:
    """Measurements are lost until the estimator halts, then commands until the actuator trips."""
    lost[start : start + 2 * alarms, 0] = lost[start + alarms - 1 : start + 2 * alarms, 1] = True
    return lost


def _outage(steps: int, start: int, length: int, link: int) -> Mask:
    lost = _none(steps)
    lost[start : start + length, link] = True
    return lost


def _leading(flags: Mask) -> int:
    """How many are true before the first that is false."""
    return int(np.logical_and.accumulate(flags).sum())


def _none(steps: int) -> Mask:
    return np.zeros((steps, 2), bool)


def _survives(experiment: Experiment, limits: Limits, patterns: list[Mask]) -> Mask:
    passed: Mask = steps_survived(experiment, limits, np.array(patterns)) == len(patterns[0])
    return passed
