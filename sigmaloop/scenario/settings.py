"""The scenario's keys that only set-up reads. Components and plans declare their own."""

from dataclasses import dataclass
from typing import Literal

from sigmaloop.base.limits import MAX_STEPS, MAX_TRIALS
from sigmaloop.spec.component import Matrix, parameter

FORMAT = 1
MAX_SEED = 2**63 - 1  # the largest integer that TOML holds


@dataclass(frozen=True, kw_only=True)
class RunSettings:
    format: int = parameter(FORMAT, doc="the version of the file format", ge=1)
    title: str | None = parameter(None, doc="a name for reports and the live page")
    steps: int = parameter(400, doc="the length of the run", ge=1, le=MAX_STEPS)
    seed: int | None = parameter(None, doc="omitted: drawn, and recorded", ge=0, le=MAX_SEED)


@dataclass(frozen=True, kw_only=True)
class EstimatorSettings:
    """The keys that every estimator has beside its class's own."""

    K: Matrix | None = parameter(None, doc="your own gain, x̂ = x⁻ + K z; omitted: Kalman's")
    x0: Matrix | None = parameter(None, doc="the first estimate; omitted: plant.x0, or the target")


@dataclass(frozen=True, kw_only=True)
class ControllerSettings:
    state_weight: Matrix = parameter(1.0, doc="the LQR's cost on x: number, diagonal or matrix")
    input_weight: Matrix = parameter(1.0, doc="the LQR's cost on u")
    L: Matrix | None = parameter(None, doc="your own gain, u = L x̂ (sign included); omitted: LQR")
    setpoint: Matrix | None = parameter(None, doc="the outputs to hold; omitted: zero")
    watermark: Matrix | None = parameter(None, doc="the covariance of secret noise added to u")
    integral_weight: Matrix | None = parameter(
        None, doc="the LQR's cost on each output's integrated error; 0 leaves that one free"
    )
    anti_windup: bool | None = parameter(None, doc="false lets an integral wind up; omitted: true")


@dataclass(frozen=True, kw_only=True)
class PiSettings:
    """One of [[controller.pi]]."""

    output: int = parameter(0, doc="the output that it holds, from 0", ge=0)
    input: int = parameter(0, doc="the input that it moves, from 0", ge=0)
    kp: float = parameter(doc="the gain on the set-point less the output")
    ki: float = parameter(0.0, doc="the gain on the integral of that over time")
    kd: float | None = parameter(None, doc="the gain on its rate of change, once that is filtered")
    filter_time: float | None = parameter(
        None, doc="that filter's time constant; omitted: kd / (10 kp), or one step", ge=0
    )


@dataclass(frozen=True, kw_only=True)
class LinearControllerSettings:
    """[controller.linear], from the set-point less the outputs to the inputs."""

    outputs: list[int] | None = parameter(
        None, doc="those of the plant that it reads; omitted: all"
    )
    inputs: list[int] | None = parameter(None, doc="those that it moves; omitted: all")
    A: Matrix = parameter(doc="the controller's state matrix")
    B: Matrix = parameter(doc="a column for each of its `outputs`")
    C: Matrix = parameter(doc="a row for each of its `inputs`")
    D: Matrix | None = parameter(None, doc="omitted: zero")
    continuous: bool = parameter(doc="true has it sampled as the plant is; false takes it as it is")
    W: Matrix | None = parameter(None, doc="adds W (clip(u) − u) to the next state; omitted: zero")


@dataclass(frozen=True, kw_only=True)
class EventSettings:
    """One of [[events]]."""

    start: int = parameter(doc="its first step", ge=1, le=MAX_STEPS)
    stop: int | None = parameter(None, doc="a load's first step without it; omitted: never", ge=1)
    setpoint: Matrix | None = parameter(None, doc="the outputs to hold from then on")
    input: Matrix | None = parameter(None, doc="a load, added to the input of the true plant")
    state: Matrix | None = parameter(None, doc="a load, added to its state in each step")


@dataclass(frozen=True, kw_only=True)
class CommandLimits:
    """The keys of [actuator] that the design turns into bounds. The others are on the plans."""

    min: Matrix | None = parameter(None, doc="the lowest input: a number, or one a channel")
    max: Matrix | None = parameter(None, doc="the highest input")
    gate: float | None = parameter(
        None,
        doc="alarm on a command this many deviations past its usual range; "
        "omitted: 7 under the keyed code on a flawless network, else never",
        gt=0,
    )


@dataclass(frozen=True, kw_only=True)
class SafetySettings:
    min: Matrix | None = parameter(None, doc="the lowest safe state: a number, or one a state")
    max: Matrix | None = parameter(None, doc="the highest safe state; inf is no limit")


@dataclass(frozen=True, kw_only=True)
class ResponseSettings:
    """[response], but for its `trip` and its `shutdown`."""

    discard: bool = parameter(False, doc="a measurement that alarms stays out of the filter")
    rollback: int = parameter(
        0, doc="at an alarm, rebuild the estimate from this many steps back", ge=0, le=1000
    )
    spurious_trips: float | None = parameter(
        None, doc="so many a year are bearable, when `analyse` chooses a rule; omitted: 1", gt=0
    )


@dataclass(frozen=True, kw_only=True)
class ShutdownSettings:
    """[response.shutdown]."""

    input: Matrix = parameter(0.0, doc="the input after a trip: a number, or one a channel")
    steps: int = parameter(200, doc="the plant runs on for so many", ge=1, le=10_000)
    min: Matrix | None = parameter(None, doc="the states' lower limits meanwhile; omitted: as ever")
    max: Matrix | None = parameter(None, doc="their upper limits")


@dataclass(frozen=True, kw_only=True)
class ConverterSettings:
    """The keys of [links.sensor] or [links.actuator] that are not faults."""

    bits: int | None = parameter(None, doc="the converter rounds to 2^bits levels", ge=2, le=32)
    range: Matrix | None = parameter(None, doc="it clips to this pair, or to a pair a channel")
    word: int | None = parameter(None, doc="bits a channel on the wire; omitted: doubles")


@dataclass(frozen=True, kw_only=True)
class AlarmSettings:
    """The keys of [detector] that belong to no one kind."""

    residual_bound: float = parameter(2.0, doc="the paper's M, which sets the stealth time", gt=0)
    missing_limit: int | None = parameter(
        None,
        doc="steps in a row without a packet that raise an alarm; 0: never; "
        "omitted: more than the link's faults explain",
        ge=0,
        le=MAX_STEPS,
    )
    alarm_on_rejected: bool = parameter(True, doc="a malformed, forged or stale packet alarms")


@dataclass(frozen=True, kw_only=True)
class CalibrationSettings:
    """The key that every detector has beside its class's own."""

    calibrate: bool = parameter(
        False, doc="set the threshold by attack-free runs of the true plant"
    )


@dataclass(frozen=True, kw_only=True)
class SensorSettings:
    """One of [[sensors]], but for its `coding` and its `link`."""

    name: str = parameter(doc="what attacks, traces and reports call the device")
    outputs: list[int] = parameter(doc="those that it sends, by name or by number from 0")


@dataclass(frozen=True, kw_only=True)
class AttackerSettings:
    owns: list[str] | str | None = parameter(None, doc="the devices whose keys it has")


@dataclass(frozen=True, kw_only=True)
class KnowledgeSettings:
    """The keys that every attack has beside its class's own."""

    sensors: list[str] | str | None = parameter(
        None, doc="the devices whose links it works on; omitted: all"
    )
    model_error: float = parameter(
        0.0, doc="the share by which the attacker's model is off", ge=0, le=1
    )


@dataclass(frozen=True, kw_only=True)
class CodingSettings:
    """The keys of [coding] and [coding.actuator] that belong to no one kind."""

    units: Literal["signal", "noise"] = parameter(
        "signal", doc='"noise" mixes the channels in units of their noise, and not in their own'
    )


@dataclass(frozen=True, kw_only=True)
class ClockSettings:
    mode: Literal["lock-step", "wall-clock"] = parameter(
        "lock-step", doc="lock-step waits for every node; wall-clock waits for none"
    )
    period: float | None = parameter(
        None,
        doc="seconds a step; omitted: plant.dt on the wall clock, flat out in lock-step",
        ge=0,
        le=3600,
    )
    timeout: float = parameter(
        10.0, doc="seconds after which a silent node counts as stuck", ge=1, le=86_400
    )


@dataclass(frozen=True, kw_only=True)
class AutoPeriodSettings:
    """[coding.auto]: how period = "auto" is chosen."""

    learner: str | None = parameter(
        None, doc="the learner to be safe against; omitted: control-leak or likelihood, the faster"
    )
    trials: int = parameter(100, doc="trials for each candidate period", ge=1, le=MAX_TRIALS)
    epochs: int = parameter(5, doc="epochs that the learner hears in each trial", ge=2, le=100)
    threshold: float = parameter(1.5, doc="the gain α in stealth time that counts as a win", gt=0)
    risk: float = parameter(0.1, doc="the share of trials that the learner may win", ge=0, lt=1)
    cap: int = parameter(200, doc="the longest period tried", ge=1, le=10_000)
    horizon: int = parameter(400, doc="steps for which an attack is watched", ge=1, le=100_000)
    bound: float | None = parameter(
        None, doc="the ‖Δz‖ of the search's attack; omitted: the scenario's, or M/4", gt=0
    )
    residual_bound: float | None = parameter(
        None, doc="the search's M; omitted: the scenario's if it has a stealthy attack", gt=0
    )
