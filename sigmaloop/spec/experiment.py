"""A checked scenario, reduced to the plain data that a run needs.

Bundles store these classes field by field. A field made by `parameter` is also a key of the
scenario, so an option is declared once, on the plan of the part that uses it.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

from sigmaloop.base.arrays import Array
from sigmaloop.base.limits import NEVER
from sigmaloop.spec.component import ComponentSpec, Link, extension, parameter
from sigmaloop.spec.modbus import Modbus
from sigmaloop.spec.model import Model
from sigmaloop.spec.physics import Physics
from sigmaloop.spec.quantisation import Converter, Words
from sigmaloop.spec.response import LONGEST_WINDOW, Screening, Shutdown, TripRule
from sigmaloop.spec.safety import Safety
from sigmaloop.spec.truth import Dynamics, PlantPlan, plan_plant

REORDER_STEPS = 2  # long enough for the next packet to arrive a step sooner
_MAX_DELAY = 200
_FMU_INSTANCES = 128
MODEL_DRAWS = 32  # of an attacker's model error

ONLY_SENSOR = "sensor"  # the name of the one device of a scenario that lists none

OnMissing = Literal["hold", "zero"]


@dataclass(frozen=True, kw_only=True)
class Faults:
    """What a bad network does to one link: the keys of [links.sensor] or [links.actuator]."""

    loss: float = parameter(0.0, doc="the share of packets lost", ge=0, lt=1)
    burst: float | None = parameter(None, doc="mean losses in a row; omitted: independent", ge=1)
    delay: int = parameter(0, doc="steps that every packet is late", ge=0, le=_MAX_DELAY)
    jitter: int = parameter(0, doc="up to this many more steps, uniformly", ge=0, le=_MAX_DELAY)
    duplication: float = parameter(0.0, doc="the share that arrives again a step later", ge=0, le=1)
    reordering: float = parameter(0.0, doc="the share held back two steps", ge=0, le=1)
    float32: bool = parameter(False, doc="values are rounded to single precision")

    @property
    def window(self) -> int:
        """The age of the oldest packet that the network can deliver."""
        held = REORDER_STEPS if self.reordering else 0
        return self.delay + self.jitter + held + (1 if self.duplication else 0)

    @property
    def unreliable(self) -> bool:
        """Whether a packet can be lost or late."""
        return bool(self.loss or self.window)


NO_CODE = ComponentSpec("code", "none")


@dataclass(frozen=True, eq=False)
class LinkPlan:
    """One attacked link, as its two ends know it."""

    width: int
    code: ComponentSpec = NO_CODE
    faults: Faults = Faults()
    missing_limit: int = 0  # this many steps in a row without a packet raise an alarm; 0: never
    alarm_on_rejected: bool = True
    converter: Converter | None = extension(None)
    words: Words | None = extension(None)  # None: doubles


def sensor_role(name: str) -> str:
    """What a device's node, its link and its keys are called."""
    return name if name == ONLY_SENSOR else f"sensor-{name}"


@dataclass(frozen=True, eq=False)
class Sensor:
    """A device: one process, which sends some of the outputs over a link of its own."""

    name: str
    outputs: tuple[int, ...]
    link: LinkPlan

    @property
    def role(self) -> str:
        return sensor_role(self.name)


def only_sensor(link: LinkPlan) -> Sensor:
    return Sensor(ONLY_SENSOR, tuple(range(link.width)), link)


def links_together(sensors: Sequence[Sensor]) -> LinkPlan:
    """The devices' links as one, which loses a packet if any does, and is as lax as the laxest.

    It says nothing of their codes and converters.
    """
    links = [each.link for each in sensors]
    loss = 1 - math.prod(1 - link.faults.loss for link in links)
    bursts = [link.faults.burst for link in links if link.faults.burst]
    soonest = min(link.faults.delay for link in links)
    faults = Faults(
        loss=loss,
        burst=max(*bursts, 1 / (1 - loss)) if bursts else None,
        delay=soonest,
        jitter=max(link.faults.window for link in links) - soonest,
    )
    limits = [link.missing_limit for link in links]
    return LinkPlan(
        sum(link.width for link in links),
        faults=faults,
        missing_limit=max(limits) if all(limits) else 0,
        alarm_on_rejected=all(link.alarm_on_rejected for link in links),
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class ActuatorPlan:
    link: LinkPlan
    u_min: Array
    u_max: Array
    gate: Array  # a command of larger magnitude raises an alarm
    absurd: Array  # a command that jumps past this magnitude is rejected
    on_missing: OnMissing = parameter("hold", doc="without a command: hold the input, or zero it")
    watchdog: int | None = extension(
        parameter(
            None,
            doc="so many steps in a row without a valid command trip the plant",
            ge=1,
            le=LONGEST_WINDOW,
        )
    )
    trip: TripRule | None = extension(None)  # the estimator counts its own alarms by it too
    first_input: Array | float = extension(0.0)  # what it holds until a command has come
    own_trip: TripRule | None = extension(None)  # the actuator's, where it is not `trip`

    @property
    def rule(self) -> TripRule | None:
        """The one by which the actuator counts."""
        return self.own_trip or self.trip


@dataclass(frozen=True, eq=False, kw_only=True)
class EstimatorPlan:
    model: Model  # the defender's
    link: LinkPlan  # with `devices`, their `links_together`
    actuator: ActuatorPlan
    acknowledged: bool = parameter(True, doc="the estimator learns which commands the network lost")
    detectors: tuple[ComponentSpec, ...]
    screening: Screening | None = extension(None)
    physics: Physics | None = extension(None)  # for the extended filter
    devices: tuple[Sensor, ...] = extension(())  # [[sensors]]
    own_estimator: ComponentSpec | None = extension(None)  # the bank, or a plug-in
    own_controller: ComponentSpec | None = extension(None)  # a plug-in

    @property
    def bank(self) -> ComponentSpec | None:
        """No plug-in can take that name."""
        own = self.own_estimator
        return own if own and own.kind == "bank" else None

    @property
    def sensors(self) -> tuple[Sensor, ...]:
        return self.devices or (only_sensor(self.link),)


@dataclass(frozen=True)
class Scheme:
    """What is public about a link's code and its packets. An attacker knows a code by its name."""

    kind: str
    period: int | None
    tag_words: int
    units: tuple[float, ...] = extension(())  # in which it mixes the channels; empty: their own
    converter: Converter | None = extension(None)
    words: Words | None = extension(None)
    devices: tuple["SensorScheme", ...] = extension(())  # of which the rest is then a summary


@dataclass(frozen=True)
class SensorScheme:
    """What is public about a device."""

    name: str
    outputs: tuple[int, ...]
    scheme: Scheme
    owned: bool  # the attacker has its key

    @property
    def in_clear(self) -> bool:
        """Whether the attacker can read and write its values with nothing to learn."""
        return self.owned or self.scheme.kind == "none"

    @property
    def sealed(self) -> bool:
        return bool(self.scheme.tag_words) and not self.owned


UNCODED = Scheme("none", None, 0)


def schemes_together(devices: Sequence[SensorScheme]) -> Scheme:
    """The devices' codes as the attacker meets them. One whose key it has is as good as none."""
    met = [UNCODED if each.owned else each.scheme for each in devices]
    kinds = {each.kind for each in met}
    return Scheme(
        kinds.pop() if len(kinds) == 1 else "mixed",
        min((each.period for each in met if each.period), default=None),
        min(each.tag_words for each in met),
        devices=tuple(devices),
    )


def payload_width(scheme: Scheme, channels: int) -> int:
    """The doubles or words in a packet."""
    return len(scheme.words.low) if scheme.words else channels + scheme.tag_words


@dataclass(frozen=True, eq=False)
class WrongModel:
    """One draw of an attacker's model error, with the attack as it was planned on that."""

    model: Model
    attack: ComponentSpec


@dataclass(frozen=True, eq=False)
class AttackPlan:
    attack: ComponentSpec
    learner: ComponentSpec | None
    wrong_models: tuple[WrongModel, ...] = extension(())  # each trial takes one of them
    outputs: tuple[int, ...] = extension(())  # those of the devices that it works on; empty: all

    @property
    def is_told(self) -> bool:
        """Whether it is handed the keys. No plug-in can declare that, so this goes by the name."""
        return self.learner is not None and self.learner.kind == "oracle"


@dataclass(frozen=True, eq=False)
class AttackerPlan:
    """All that the attacker is told. No secret belongs here."""

    model: Model  # the attacker's
    sensor_scheme: Scheme
    actuator_scheme: Scheme
    attacks: tuple[AttackPlan, ...]
    physics: Physics | None = extension(None)  # that of the defender's extended filter

    @property
    def has_oracle(self) -> bool:
        return any(plan.is_told for plan in self.attacks)


@dataclass(frozen=True)
class Clock:
    """Lock-step waits for every node; wall-clock waits for none. Times are in seconds."""

    mode: Literal["lock-step", "wall-clock"] = "lock-step"
    period: float = 0.0
    timeout: float = 10.0

    @property
    def real_time(self) -> bool:
        return self.mode == "wall-clock"


@dataclass(frozen=True, eq=False)
class Experiment:
    """The three sides of a run: the true plant, the defender and the attacker."""

    steps: int
    seed: int
    x0: Array | None  # None: drawn from the filter's own prior, so the loop starts stationary
    estimator: EstimatorPlan
    attacker: AttackerPlan
    residual_bound: float
    clock: Clock = Clock()
    truth: Dynamics | None = extension(None)  # None: the plant is just as the defender models it
    safety: Safety | None = extension(None)  # None: ten times each state's normal size
    added_states: int = extension(0)  # so many last states hold a delayed signal or a noise
    modbus: Modbus | None = extension(None)
    shutdown: Shutdown | None = extension(None)  # None: a run ends at its trip

    @property
    def model(self) -> Model:
        """The defender's, by which a run is scored."""
        return self.estimator.model

    @property
    def sides(self) -> dict[Link, LinkPlan]:
        """The sensors' links together, and the actuator's."""
        return {"sensor": self.estimator.link, "actuator": self.estimator.actuator.link}

    @property
    def links(self) -> dict[str, LinkPlan]:
        """Each device's under its role, and last the actuator's."""
        sensors = {each.role: each.link for each in self.estimator.sensors}
        return sensors | {"actuator": self.estimator.actuator.link}

    @property
    def plant(self) -> PlantPlan:
        return plan_plant(self.model, self.x0, self.truth)


def with_links(experiment: Experiment, links: Mapping[str, LinkPlan]) -> Experiment:
    plan = experiment.estimator
    devices = tuple(replace(each, link=links[each.role]) for each in plan.devices)
    link = links_together(devices) if devices else links[ONLY_SENSOR]
    actuator = replace(plan.actuator, link=links["actuator"])
    estimator = replace(plan, link=link, devices=devices, actuator=actuator)
    return replace(experiment, estimator=estimator)


def widest_batch(experiment: Experiment) -> int:
    """The most trials at once that the plant allows. Each instance of an FMU may be megabytes."""
    fmu = experiment.truth and experiment.truth.fmu
    return NEVER if not fmu else 1 if fmu.only_once else _FMU_INSTANCES
