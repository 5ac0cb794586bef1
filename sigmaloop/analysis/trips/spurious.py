"""How often a trip rule is met with no attack. Each end's alarms are taken as a two-state chain."""

from typing import NamedTuple

import numpy as np

from sigmaloop.base.arrays import Mask
from sigmaloop.plugins.registry import declares
from sigmaloop.simulation.batch import simulate
from sigmaloop.simulation.closed_loop import ClosedLoop, Frame
from sigmaloop.spec.experiment import Experiment
from sigmaloop.spec.response import TripRule

_SEEDS = range(2000, 2100)
_ENOUGH = 20  # events, to prefer what was counted to what was declared
_BURSTY = 0.9  # the chance that a detector with memory alarms again, if too few were counted


class Chain(NamedTuple):
    begins: float  # the chance of an alarm after a quiet step
    goes_on: float  # and after an alarm

    def rate(self, rule: TripRule) -> float:
        """The chance that a step's alarm is the one that meets the rule."""
        if not self.begins:
            return 0.0
        usual = self.begins / (self.begins + 1 - self.goes_on)
        # By the window's alarms so far, and by whether its latest step had one.
        quiet, alarmed = np.zeros((2, rule.alarms + 1))
        quiet[0], alarmed[1] = 1 - usual, usual
        for _ in range(rule.within - 1):
            raised = quiet * self.begins + alarmed * self.goes_on
            quiet, alarmed = quiet + alarmed - raised, np.append(0, raised[:-1])
        return max(float(alarmed[-1]), usual * (self.goes_on == 1))


def alarm_chains(experiment: Experiment) -> tuple[Chain, Chain]:
    """The estimator's and the actuator's, in a loop that discards and counts each lost packet."""
    estimator = experiment.estimator
    declared = sum(each.attributes["false_alarm_rate"] for each in estimator.detectors)
    sums = not all(declares(each, "memoryless") for each in estimator.detectors)
    losses = [link.faults.loss for link in experiment.links.values()]
    expected = [Chain(losses[0] + declared, _BURSTY if sums else declared), Chain(losses[1], 0)]
    rows: list[Mask] = []

    def note(_step: int, _loop: ClosedLoop, frame: Frame, _measures: object) -> None:
        ends = frame.discarded | frame.sensor_link.alarm, frame.actuator_link.alarm
        rows.append(np.array([np.broadcast_to(each, len(_SEEDS)) for each in ends]))

    simulate(experiment, _SEEDS, note)
    first, second = map(_fitted, np.array(rows).swapaxes(0, 1), expected)
    return first, second


def _fitted(alarms: Mask, expected: Chain) -> Chain:
    before, after = alarms[:-1], alarms[1:]
    if (began := after[~before]).sum() < _ENOUGH:
        return expected
    return Chain(float(began.mean()), max(float(after[before].mean()), float(began.mean())))
