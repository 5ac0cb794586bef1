"""What each role's bundle stores. No other knowledge reaches a node.

These fields, and those of the plans in them, are format 1. Declare a new one by `extension`.
"""

from dataclasses import dataclass

from sigmaloop.base.arrays import Array
from sigmaloop.spec.component import ComponentSpec, extension
from sigmaloop.spec.experiment import (
    ActuatorPlan,
    AttackerPlan,
    EstimatorPlan,
    Experiment,
    LinkPlan,
    OnMissing,
)
from sigmaloop.spec.modbus import Modbus
from sigmaloop.spec.model import Model
from sigmaloop.spec.response import Shutdown
from sigmaloop.spec.truth import Dynamics


@dataclass(frozen=True)
class PlantPart:
    model: Model
    x0: Array | None
    noise_key: bytes
    on_missing: OnMissing  # on the wall clock, when a command is not back in time
    truth: Dynamics | None = extension(None)
    first_input: Array | float = extension(0.0)
    modbus: Modbus | None = extension(None)
    shutdown: Shutdown | None = extension(None)
    sensors: dict[str, list[int]] | None = extension(None)  # each device's outputs, by its role


@dataclass(frozen=True)
class SensorPart:
    link: LinkPlan
    link_key: bytes
    coding_seed: bytes


@dataclass(frozen=True)
class Leak:
    """A link's code and seed, for the oracle or for the owner of a device."""

    link: str  # a sensor's role, or "actuator"
    code: ComponentSpec
    seed: bytes


@dataclass(frozen=True)
class AttackerPart:
    plan: AttackerPlan
    own_key: bytes
    oracle: tuple[Leak, ...]
    owned: tuple[Leak, ...] = extension(())


@dataclass(frozen=True)
class EstimatorPart:
    plan: EstimatorPlan
    sensor_link_key: bytes  # empty with several devices
    actuator_link_key: bytes
    coding_seed: bytes  # of the actuator link; the sensor link's comes by the key exchange
    keys: dict[str, bytes]  # for the watermark and the network's faults
    device_link_keys: dict[str, bytes] | None = extension(None)  # by role


@dataclass(frozen=True)
class ActuatorPart:
    plan: ActuatorPlan
    link_key: bytes
    fault_key: bytes
    outputs: int  # p, which gives the size of the Σ̂ in an attacker's note


@dataclass(frozen=True)
class MonitorPart:
    experiment: Experiment
    scenario: str  # resolved, as TOML
    title: str
    states: list[str]
    inputs: list[str]
    outputs: list[str]
