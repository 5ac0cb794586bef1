"""A checked scenario, reduced to the plain data that a run needs."""

from dataclasses import dataclass, field
from typing import Literal

from sigmaloop.arrays import Array
from sigmaloop.model import Model
from sigmaloop.registry import Blueprint

REORDER_STEPS = 2  # long enough for the next packet to arrive a step sooner

OnMissing = Literal["hold", "zero"]


@dataclass(frozen=True)
class Faults:
    """What a bad network does to one link. Delays are in steps."""

    loss: float = 0.0
    burst: float | None = None
    delay: int = 0
    jitter: int = 0
    duplication: float = 0.0
    reordering: float = 0.0
    float32: bool = False

    @property
    def window(self) -> int:
        """The age of the oldest packet that the network can deliver."""
        held = REORDER_STEPS if self.reordering else 0
        return self.delay + self.jitter + held + (1 if self.duplication else 0)


@dataclass(frozen=True, eq=False)
class LinkPlan:
    """One attacked link, as its two ends know it."""

    width: int
    code: Blueprint = field(default_factory=lambda: Blueprint("code", "none"))
    faults: Faults = Faults()
    missing_limit: int = 0  # this many steps in a row without a packet raise an alarm; 0: never
    alarm_on_rejected: bool = True


@dataclass(frozen=True, eq=False)
class ActuatorPlan:
    link: LinkPlan
    u_min: Array
    u_max: Array
    gate: Array  # a command of larger magnitude raises an alarm
    absurd: Array  # a command that leaps past this magnitude is rejected
    on_missing: OnMissing


@dataclass(frozen=True, eq=False)
class EstimatorPlan:
    model: Model
    link: LinkPlan
    actuator: ActuatorPlan
    acknowledged: bool  # whether it is told which commands the network delivered
    detectors: tuple[Blueprint, ...]


@dataclass(frozen=True)
class Scheme:
    """What is public about a link's code."""

    kind: str
    period: int | None
    tag_words: int


@dataclass(frozen=True, eq=False)
class AttackPlan:
    attack: Blueprint
    learner: Blueprint | None


@dataclass(frozen=True, eq=False)
class AttackerPlan:
    """All that the attacker is told. No secret belongs here."""

    model: Model
    sensor_scheme: Scheme
    actuator_scheme: Scheme
    attacks: tuple[AttackPlan, ...]

    @property
    def has_oracle(self) -> bool:
        return any(plan.learner and plan.learner.kind == "oracle" for plan in self.attacks)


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
    steps: int
    seed: int
    x0: Array | None  # None: drawn from the filter's own prior, so the loop starts stationary
    estimator: EstimatorPlan
    attacker: AttackerPlan
    residual_bound: float
    clock: Clock = Clock()

    @property
    def model(self) -> Model:
        return self.estimator.model
