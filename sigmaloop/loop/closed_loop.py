"""The whole loop without messages: a campaign's trials, and every run's attack-free twin."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple

from sigmaloop.arrays import Array
from sigmaloop.codes.base import Code
from sigmaloop.component import Link
from sigmaloop.experiment import Experiment, Faults, LinkPlan
from sigmaloop.keystream import seed_key
from sigmaloop.loop.actuator import Actuator
from sigmaloop.loop.adversary import Adversary
from sigmaloop.loop.estimator import Estimator, Keys
from sigmaloop.loop.packets import Flags, Packet, Tally
from sigmaloop.loop.physics import Physics
from sigmaloop.loop.receiver import LinkReport
from sigmaloop.registry import Blueprint

_KEYLESS = ("none", "fixed")  # deriving a key costs as much as thirty steps of a trial


class Frame(NamedTuple):
    """One step of every trial or, in the monitor, many steps of one trial."""

    x: Array
    xhat: Array
    z: Array
    measured: Tally
    applied: Array
    statistic: Array
    alarm: Flags
    attacked: Flags
    sensor_link: LinkReport
    actuator_link: LinkReport


def trial_keys(seeds: Sequence[int]) -> Keys:
    """Each purpose's keys, derived when first wanted."""
    return cache(lambda purpose: [seed_key(seed, purpose) for seed in seeds])


def prepared_code(link: LinkPlan, keys: Sequence[bytes]) -> Code:
    code: Code = link.code.build()
    code.prepare(link.width, keys)
    return code


def twin_of(experiment: Experiment) -> Experiment:
    """The same plant, noise and network faults, with no attack and no need of a code."""
    estimator, uncoded = experiment.estimator, Blueprint("code", "none")
    actuator = replace(estimator.actuator, link=replace(estimator.actuator.link, code=uncoded))
    return replace(
        experiment,
        estimator=replace(estimator, link=replace(estimator.link, code=uncoded), actuator=actuator),
        attacker=replace(experiment.attacker, attacks=()),
    )


class ClosedLoop:
    """The parts that the nodes run, wired directly. A link's two ends share one code object."""

    def __init__(self, experiment: Experiment, keys: Keys, x: Array) -> None:
        plan, attacker, trials = experiment.estimator, experiment.attacker, len(x)
        links: dict[Link, LinkPlan] = {"sensor": plan.link, "actuator": plan.actuator.link}
        self.codes = {
            name: prepared_code(link, () if link.code.kind in _KEYLESS else keys(f"{name} code"))
            for name, link in links.items()
        }
        self.physics = Physics(plan.model, x)
        self.adversary = Adversary(
            attacker,
            keys("attacker") if attacker.attacks else (),
            self.codes if attacker.has_oracle else None,
        )
        self._estimator = Estimator(plan, self.codes["sensor"], keys, trials)
        fault_keys = keys("actuator faults") if plan.actuator.link.faults != Faults() else ()
        self._actuator = Actuator(plan.actuator, self.codes["actuator"], fault_keys, trials)

    def step(self, step: int, w: Array, v: Array) -> Frame:
        x = self.physics.x
        measurements = self._send("sensor", step, self.physics.measure(v))
        self._estimator.decide(step, measurements)
        xhat, u, reading, sensor_link = self._estimator.conclude()
        applied, actuator_link = self._actuator.step(step, self._send("actuator", step, u))
        self.physics.advance(applied, w)
        alarm: Flags = reading.alarms[0]
        for other in (*reading.alarms[1:], sensor_link.alarm, actuator_link.alarm):
            if other is not False:
                alarm = alarm | other
        return Frame(
            x, xhat, reading.z, reading.measured, applied, reading.statistics[0],
            alarm, self.adversary.active, sensor_link, actuator_link,
        )  # fmt: skip

    def _send(self, link: Link, step: int, signal: Array) -> list[Packet]:
        packet = Packet(step, self.codes[link].encode(step, signal))
        forwarded = self.adversary.carry(link, step, packet)
        return [] if forwarded is None else [forwarded]
