"""The messages of the ring. docs/protocol.md is their specification."""

from collections.abc import Sequence
from enum import StrEnum
from typing import Annotated

from msgspec import Meta, Struct

VERSION = 1

Role = str  # one of ROLES, or "sensor-NAME" for each of several devices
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
KeyingName = Annotated[str, Meta(pattern=r"^(sensor(-[\w-]{1,32})?|actuator) (challenge|seed)\Z")]
Keying = dict[KeyingName, Annotated[bytes, Meta(max_length=128)]]

Step = Annotated[int, Meta(ge=0, le=2**53)]
MOST_PACKETS = 1024  # in one envelope


def program_of(role: Role) -> Role:
    """Which of ROLES it is."""
    return "sensor" if role.startswith("sensor-") else role


def with_sensors(roles: Sequence[Role], sensors: Sequence[Role]) -> list[Role]:
    """The roles, with the devices' in place of "sensor"."""
    return [each for role in roles for each in (sensors if role == "sensor" else [role])]


class NodeState(StrEnum):
    """nodes/roles/handshake.py tells how a node moves between these."""

    WAITING = "waiting"
    RUNNING = "running"
    FINISHED = "finished"
    STOPPED = "stopped"
    FAILED = "failed"


class WireArray(Struct, array_like=True, forbid_unknown_fields=True, frozen=True, gc=False):
    """A msgpack array of the fields, after the tag if there is one. Decoding checks each type."""


class Hello(WireArray, tag="hello", frozen=True):
    """Goes round until every node is up and both links are keyed."""

    origin: str
    version: int
    session: bytes
    lap: Step
    proof: bytes  # empty until the sender and the receivers before it are keyed
    keying: Keying


class Signal(WireArray, tag="signal", frozen=True):
    """A physical signal on a trusted link: y to the sensor, or the applied input to the plant."""

    step: Step
    values: bytes
    keying: Keying


class Note(Struct, omit_defaults=True, frozen=True, gc=False):
    """The attacker's own telemetry, which the actuator relays."""

    attacked: bool = False
    using: bool = False  # the attack is using Σ̂
    sigma: bytes | None = None  # Σ̂, which stands until another comes
    identified: bool = False


NO_NOTE = Note()


class Envelope(WireArray, tag="envelope", frozen=True):
    """One step on an attacked link. Envelopes are the testbed's, packets the attacker's."""

    origin: str
    step: Step
    tick: bytes  # proves that the origin has reached `step`
    packets: Annotated[list[bytes], Meta(max_length=MOST_PACKETS)]
    keying: Keying
    note: Note


class End(WireArray, tag="end", frozen=True):
    origin: str
    step: Step  # the first that was not run
    tick: bytes


Message = Hello | Signal | Envelope | End
