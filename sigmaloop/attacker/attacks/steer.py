"""The quietest injection that moves a state, on whichever channels the attacker has."""

from dataclasses import dataclass

import numpy as np

from sigmaloop.attacker.attacks.base import Tap
from sigmaloop.attacker.attacks.briefing import AimedAttack
from sigmaloop.attacker.attacks.shorten import length_weights, lengthened
from sigmaloop.base.arrays import Array
from sigmaloop.base.errors import InputError
from sigmaloop.spec.component import parameter, settled
from sigmaloop.spec.model import Model
from sigmaloop.theory.steering import Access, steering

_USUAL_DISTANCE = 20  # normal sizes
EFFORT = 1e-10


@dataclass(kw_only=True)
class Steer(AimedAttack):
    """Moves one state by `distance` by `stop`, with the least change of the residual.

    It adds a sequence that is planned from the model, and so rides any slow mode, or any zero on or
    outside the unit circle, that its channels give it.
    """

    kind = "steer"
    state: int = parameter(0, doc="the state to move, from 0", ge=0)
    distance: float | None = parameter(
        None, doc="how far, in the state's units, with a sign; omitted: 20 normal sizes"
    )
    effort: float = parameter(
        EFFORT, doc="the price of the injection's own size; raise it against a code", ge=1e-20
    )
    along_packet: bool = parameter(
        False, doc="change only the sensor packet's length, as `shorten` does; needs a set-point"
    )
    rows: dict[str, Array] = settled()  # for each link, a row a step and then one of zeros
    weights: Array = settled()  # with `along_packet`, where a sensor row is one length

    def settle(self, model: Model) -> None:
        self.check_state(self.state, model)
        plan = steering(model, self._access(model), self.planned_steps(model), self.effort)
        if not plan.gains[self.state] > 0:
            raise InputError(
                "state", "these channels cannot move it in so few steps; give others, or more time."
            )
        normal = (model.spread.state if model.m else model.spread.error)[self.state]
        distance = _USUAL_DISTANCE * normal if self.distance is None else self.distance
        course = plan.course(self.state)
        rows = {"sensor": course.to_sensors, "actuator": course.to_commands}
        if self.along_packet:
            self.weights = length_weights(self.briefing.sensor_scheme, model.p, self.channels)
            setpoint = model.y_target * self.weights
            rows["sensor"] = rows["sensor"] * self.weights @ setpoint / np.linalg.norm(setpoint)
        self.rows = {
            link: distance * np.concatenate([rows[link], 0 * rows[link][:1]]) for link in self.links
        }

    def tamper(self, tap: Tap) -> Array:
        injection = self.rows[tap.link].take(tap.elapsed, axis=0, mode="clip")
        if self.along_packet and tap.link == "sensor":
            return lengthened(tap.values, injection, self.weights)
        return tap.values + tap.disguise(injection)

    def _access(self, model: Model) -> Access:
        sensors, commands = (
            tuple(self.channels or range(width)) * (link in self.links)
            for link, width in (("sensor", model.p), ("actuator", model.m))
        )
        if held := self.briefing.outputs:
            sensors = tuple(each for each in sensors if each in held)
        if self.along_packet and not model.y_target[list(sensors)].any():
            raise InputError(
                "along_packet", "it needs sensors with a controller.setpoint other than 0; omit it."
            )
        return Access(sensors, commands, self.along_packet)
