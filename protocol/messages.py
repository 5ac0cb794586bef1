"""The messages of the ring. docs/protocol.md is their specification."""

from enum import StrEnum
from typing import Literal, NamedTuple

VERSION = 1

Role = Literal["plant", "sensor", "attacker", "estimator", "actuator", "monitor"]
ROLES: tuple[Role, ...] = ("plant", "sensor", "attacker", "estimator", "actuator", "monitor")
REPORTERS: tuple[Role, ...] = ("plant", "sensor", "estimator", "actuator")
ATTACKED: tuple[Role, ...] = ("attacker", "estimator", "actuator")  # these listen in the clear

SENDS_TO: dict[Role, tuple[Role, ...]] = {
    "plant": ("sensor", "monitor"),
    "sensor": ("attacker", "monitor"),
    "attacker": ("estimator", "actuator"),
    "estimator": ("attacker", "monitor"),
    "actuator": ("plant", "monitor"),
    "monitor": (),
}

# Challenges and sealed seeds, by name. They ride round the ring, so no link needs a way back.
Keying = dict[str, bytes]


class NodeState(StrEnum):
    WAITING = "waiting"  # for the ring to close and both links to be keyed
    RUNNING = "running"
    FINISHED = "finished"
    STOPPED = "stopped"  # from outside, before the run was over
    FAILED = "failed"


class Hello(NamedTuple):
    """Goes round until every node is up and both links are keyed."""

    origin: str
    version: int
    session: bytes
    lap: int
    proof: bytes  # empty until the sender and the receivers before it are keyed
    keying: Keying


class Signal(NamedTuple):
    """A physical signal on a trusted link: y to the sensor, or the applied input to the plant."""

    step: int
    values: bytes
    keying: Keying


class Envelope(NamedTuple):
    """One step on an attacked link. Envelopes are the testbed's, packets the attacker's."""

    origin: str
    step: int
    tick: bytes  # proves that the origin has reached `step`
    packets: list[object]
    keying: Keying
    note: dict[str, object]  # the attacker's own telemetry, which the actuator relays


class End(NamedTuple):
    origin: str
    step: int  # the first that was not run
    tick: bytes


Message = Hello | Signal | Envelope | End
