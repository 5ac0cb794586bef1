"""What the page knows of a run before its first step. Nothing here is secret."""

import math
from dataclasses import dataclass

import numpy as np

from nodes.monitor.monitor import Monitor
from nodes.monitor.recording.recorder import detector_names
from sigmaloop.base.names import shown_name
from sigmaloop.link.codes.base import Code
from sigmaloop.link.codes.fixed import Uncoded
from sigmaloop.plugins.registry import built_in
from sigmaloop.spec.component import Table
from sigmaloop.spec.experiment import Scheme


@dataclass(frozen=True)
class Signal:
    """A state, or on a device a reading."""

    name: str
    rest: float
    usual: float  # its attack-free deviation
    usual_error: float  # and that of its estimate's error
    limits: list[float]


@dataclass(frozen=True)
class ScriptedAttack:
    kind: str
    link: str
    learner: str
    listens_from: int
    start: int
    end: float


@dataclass(frozen=True)
class Setting:
    title: str
    planned: int
    sensor: Scheme
    actuator: Scheme
    attacks: tuple[ScriptedAttack, ...]
    residual_bound: float
    thresholds: dict[str, float | None]  # by each detector's name
    signals: tuple[Signal, ...]
    device: bool

    @property
    def has_oracle(self) -> bool:
        return any(each.learner == "oracle" for each in self.attacks)


def code_class(kind: str) -> type[Code]:
    """The built-in of that name, or the base class. A stored run holds no plug-in to ask."""
    cls = built_in("code", kind)
    return cls if cls and issubclass(cls, Code) else Code


def has_sigma(scheme: Scheme) -> bool:
    if scheme.devices:
        return any(has_sigma(each.scheme) and not each.owned for each in scheme.devices)
    return code_class(scheme.kind) is not Uncoded and not scheme.tag_words


def caption(column: str, name: str) -> str:
    """The trace's column, and the plant's own name for it if that says more."""
    name = shown_name(name).removesuffix(" [-]")  # the mark of a number without a unit
    return column if name == column else f"{column}: {name}"


def limits_to_draw(summary: Table, index: int) -> list[float]:
    """The finite limits of one signal. Those on an estimate's error are no level of the state."""
    limits = summary.get("limits")
    if not limits or limits["source"] == "normal-error":
        return []
    return [
        float(limits[side][index]) for side in ("min", "max") if limits[side][index] is not None
    ]


def scripted(keys: Table) -> ScriptedAttack:
    start = keys.get("start", keys.get("observe")) or 0
    end = keys.get("stop") or math.inf
    triggered = keys.get("trigger_above") is not None or keys.get("trigger_below") is not None
    if keys.get("duration") and not triggered:
        end = min(end, start + keys["duration"])
    observe = keys.get("observe", start) or 0
    link, learner = keys.get("link", "sensor"), keys.get("learner", "none")
    return ScriptedAttack(keys["kind"], link, learner, start - observe, start, end)


def setting_of(monitor: Monitor) -> Setting:
    experiment = monitor.part.experiment
    attacker, detectors = experiment.attacker, experiment.estimator.detectors
    return Setting(
        title=monitor.part.title,
        planned=experiment.steps,
        sensor=attacker.sensor_scheme,
        actuator=attacker.actuator_scheme,
        attacks=tuple(
            scripted(plan.attack.attributes | {"kind": plan.attack.kind})
            for plan in attacker.attacks
        ),
        residual_bound=experiment.residual_bound,
        thresholds={
            name: float(each.attributes["threshold"])
            for name, each in zip(detector_names(experiment), detectors, strict=True)
        },
        signals=_signals(monitor),
        device=monitor.on_device,
    )


def _signals(monitor: Monitor) -> tuple[Signal, ...]:
    model, results = monitor.part.experiment.model, monitor.recorder.results()
    symbol, names, rest = "x", monitor.part.states, model.x_target
    usual, errors = model.spread.state, model.spread.error
    if monitor.on_device:
        symbol, names, rest = "y", monitor.part.outputs, model.y_target
        usual, errors = model.spread.output, np.sqrt(np.diag(model.S))
    return tuple(
        Signal(
            caption(f"{symbol}_{index}", name),
            float(rest[index]),
            float(usual[index]),
            float(errors[index]),
            limits_to_draw(results, index),
        )
        for index, name in enumerate(names)
    )
