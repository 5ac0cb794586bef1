"""The whole loop without messages: a campaign's trials, and every run's attack-free twin."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from sigmaloop.attacker.adversary import Adversary
from sigmaloop.attacker.wiretap import Wiretap
from sigmaloop.base.arrays import Array, Mask
from sigmaloop.base.keystream import Keys
from sigmaloop.base.records import StepRecord
from sigmaloop.defender.actuator import actuator_for
from sigmaloop.defender.alarms import step_alarm
from sigmaloop.defender.estimator import Decision
from sigmaloop.defender.trip import Interlock
from sigmaloop.link.codes.base import Code
from sigmaloop.link.packets import Count, DevicePacket, Flags, Packet, any_raised
from sigmaloop.link.receiver import LinkReport
from sigmaloop.plugins.registry import declares
from sigmaloop.simulation.assembly import (
    Secrets,
    build_adversary,
    build_plant,
    joint_code,
    prepared_code,
)
from sigmaloop.simulation.defenders import build_estimator
from sigmaloop.spec.component import Link
from sigmaloop.spec.experiment import NO_CODE, Experiment, sensor_role, with_links

_Path = Callable[[int, Array, Mask | None], Sequence[Packet]]


class Frame(StepRecord):
    """One step of every trial or, in the monitor, many steps of one trial."""

    x: Array
    xhat: Array
    z: Array
    measured: Count
    applied: Array
    statistic: Array
    alarm: Flags
    link_alarm: Flags
    attacked: Flags
    sensor_link: LinkReport
    actuator_link: LinkReport
    y: Array
    u: Array
    discarded: Flags
    halted: Flags  # the estimator has fallen silent
    tripped: Flags  # the actuator has shut the plant down
    isolated: Count = 0  # the devices that a bank leaves out, a bit each


def frame_of(
    x: Array,
    y: Array,
    decision: Decision,
    applied: Array,
    actuator_link: LinkReport,
    attacked: Flags,
    tripped: Flags,
) -> Frame:
    reading, sensor_link = decision.reading, decision.link
    alarm, link_alarm = step_alarm(reading, sensor_link, actuator_link)
    return Frame(
        x, decision.xhat, reading.z, reading.measured, applied, reading.statistics[0],
        alarm, link_alarm, attacked, sensor_link, actuator_link,
        y, decision.u, reading.discarded, decision.halted, tripped, decision.isolated,
    )  # fmt: skip


def twin_of(experiment: Experiment) -> Experiment:
    """The same plant, noise, converters and network faults, with no attack and no code."""
    links = experiment.links.items()
    uncoded = {name: replace(link, code=NO_CODE, words=None) for name, link in links}
    attacker = replace(experiment.attacker, attacks=())
    return replace(with_links(experiment, uncoded), attacker=attacker)


def link_codes(experiment: Experiment, keys: Keys) -> dict[str, Code]:
    return {
        name: prepared_code(link, () if declares(link.code, "keyless") else keys(f"{name} code"))
        for name, link in experiment.links.items()
    }


def leaked_codes(experiment: Experiment, keys: Keys) -> Secrets:
    def in_some(trials: Sequence[int]) -> dict[str, Code]:
        return link_codes(experiment, lambda purpose: [keys(purpose)[each] for each in trials])

    return in_some


class ClosedLoop:
    """The parts that the nodes run, wired directly. A link's two ends share one code object.

    An `adversary` takes the place of the experiment's own.
    """

    def __init__(
        self, experiment: Experiment, keys: Keys, x: Array, adversary: Adversary | None = None
    ) -> None:
        plan, attacker, trials = experiment.estimator, experiment.attacker, len(x)
        self.codes = link_codes(experiment, keys)
        self.plant = build_plant(experiment.plant, x, keys("noise"))
        self.adversary = adversary or build_adversary(
            attacker,
            keys("attacker") if attacker.attacks else (),
            leaked_codes(experiment, keys) if attacker.has_oracle else None,
        )
        self.sensor_code = joint_code(attacker.sensor_scheme, self.codes)
        self._sensors = [(list(each.outputs), self.codes[each.role]) for each in plan.sensors]
        self.estimator = build_estimator(plan, [code for _, code in self._sensors], keys, trials)
        self._actuator = actuator_for(plan.actuator, self.codes["actuator"], keys, trials)
        self._interlock = Interlock(plan.actuator, trials)
        self._shutdown, self._tripped = experiment.shutdown, cast(Flags, False)
        self._send_command = self._path("actuator")
        self._send_measurement = self._paths(experiment) if plan.devices else self._path("sensor")

    def step(self, step: int, w: Array, v: Array) -> Frame:
        x, y = self.plant.x, self.plant.measure(v)
        decision = self.estimator.decide(step, self._send_measurement(step, y, None))
        self.estimator.advance(step, decision.u)
        commands = self._send_command(step, decision.u, self._commanding(decision.halted))
        applied, report = self._actuator.step(step, commands)
        if self._shutdown and any_raised(self._tripped):
            applied = np.where(np.reshape(self._tripped, (-1, 1)), self._shutdown.input, applied)
        self.plant.advance(applied, w)
        self._tripped = tripped = self._interlock.note(report)
        return frame_of(x, y, decision, applied, report, self.adversary.active, tripped)

    def _commanding(self, halted: Flags) -> Mask | None:
        """The trials in which a command is sent, or None for all."""
        return ~np.broadcast_to(halted, len(self.plant.x)) if any_raised(halted) else None

    def _path(self, link: Link) -> _Path:
        """The function from a step's signal, where it is sent, to the packets that arrive."""
        encode, carry = self.codes[link].encode, self.adversary.carry

        def direct(step: int, signal: Array, present: Mask | None) -> list[Packet]:
            return [Packet(step, encode(step, signal), present)]

        def intercepted(step: int, signal: Array, present: Mask | None) -> list[Packet]:
            forwarded = carry(link, step, Packet(step, encode(step, signal), present))
            return [] if forwarded is None else [forwarded]

        return direct if self.adversary.ignores(link) else intercepted

    def _paths(self, experiment: Experiment) -> _Path:
        """The same for several devices."""
        devices = experiment.attacker.sensor_scheme.devices
        stolen = [sensor_role(each.name) for each in devices if each.owned]
        wiretap = Wiretap(devices, {role: self.codes[role] for role in stolen}, self.adversary)

        def direct(step: int, y: Array, present: Mask | None) -> Sequence[Packet]:
            return [
                DevicePacket(step, code.encode(step, y[:, outputs]), None, device)
                for device, (outputs, code) in enumerate(self._sensors)
            ]

        def intercepted(step: int, y: Array, present: Mask | None) -> Sequence[Packet]:
            return [each for each in wiretap.carry(step, direct(step, y, present)) if each]

        return direct if self.adversary.ignores("sensor") else intercepted


class Twin(ClosedLoop):
    """The attack-free loop. It notes when it would trip, but runs on so that it can be compared."""

    def __init__(self, experiment: Experiment, keys: Keys, x: Array) -> None:
        super().__init__(replace(twin_of(experiment), shutdown=None), keys, x)

    def _commanding(self, halted: Flags) -> None:
        return None
