"""What the estimator believes becomes of its commands. The filter predicts with that input."""

from dataclasses import replace
from functools import partial

import numpy as np

from sigmaloop.base.arrays import Array, SignalMap
from sigmaloop.base.keystream import Keys
from sigmaloop.defender.actuator import actuator_for
from sigmaloop.link.codes.fixed import Uncoded
from sigmaloop.link.packets import Packet
from sigmaloop.link.quantisation import rounded
from sigmaloop.spec.experiment import ActuatorPlan, EstimatorPlan, Faults


class CommandModel:
    """Every command that is sent arrives, rounded by the link's converter."""

    def __init__(self, plan: ActuatorPlan, trials: int) -> None:
        converter = plan.link.converter
        self.as_sent: SignalMap = partial(rounded, converter) if converter else np.asarray
        self._holds = plan.on_missing == "hold"
        self._applied = np.zeros((trials, plan.link.width), order="F") + plan.first_input

    def applied(self, step: int, sent: Array | None) -> Array:
        if sent is not None:
            self._applied = sent
        elif not self._holds:
            self._applied = np.zeros_like(self._applied)
        return self._applied


class _Acknowledged(CommandModel):
    """Acknowledgements are modelled by a copy of the actuator that suffers the same faults."""

    def __init__(self, plan: ActuatorPlan, keys: Keys, trials: int) -> None:
        super().__init__(plan, trials)
        self._copy = actuator_for(plan, Uncoded(), keys, trials)

    def applied(self, step: int, sent: Array | None) -> Array:
        return self._copy.step(step, [] if sent is None else [Packet(step, sent)])[0]


def command_model_for(plan: EstimatorPlan, keys: Keys, trials: int) -> CommandModel:
    if plan.acknowledged and replace(plan.actuator.link.faults, float32=False) != Faults():
        return _Acknowledged(plan.actuator, keys, trials)
    return CommandModel(plan.actuator, trials)
