"""The attack that attains the reach: every residual is as large as the χ² test allows."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from sigmaloop.attacker.attacks.base import Tap
from sigmaloop.attacker.attacks.briefing import AimedAttack
from sigmaloop.attacker.attacks.filter_copy import filter_copy
from sigmaloop.attacker.attacks.shadow import Shadow
from sigmaloop.base.arrays import Array, choose
from sigmaloop.base.errors import InputError
from sigmaloop.spec.component import Link, parameter, settled
from sigmaloop.spec.experiment import Scheme
from sigmaloop.spec.model import Model
from sigmaloop.theory.reach import worst_residuals

_JUST_BELOW = 1 - 1e-5  # leaves room for the rounding of the attacker's copy of the filter
_BACKLOG = 4000  # packets, two a step; a filter has forgotten older ones


@dataclass(kw_only=True)
class ZeroAlarm(AimedAttack):
    """Moves one state as far as it can by `stop`, with no χ² alarm.

    The attacker runs a copy of the estimator's filter and sends y' = C x⁻ + z, whatever the sensors
    read. So it chooses the residual z itself, on the edge of what the detector lets through.
    With only some sensors it cannot, and aims for the usual rate of alarms: see `quiet_plan`.
    """

    kind = "zero-alarm"
    targets = ("sensor",)
    state: int = parameter(0, doc="the state to move, from 0", ge=0)
    direction: Literal["up", "down"] = parameter("up", doc="which way: up or down")
    level: float | None = parameter(
        None, doc="the zᵀS⁻¹z shown; omitted: just below the χ² threshold", ge=0
    )
    commands: Literal["overheard", "computed"] | None = parameter(
        None, doc="how the copy of the filter gets u; omitted: overheard, if it can be read"
    )
    radius: float = settled()  # √(zᵀS⁻¹z), with the direction's sign
    last_push: int = settled()  # the last step whose residual counts
    first_heard: int = settled()
    overhears: bool = settled()
    plan: dict[str, Array] = settled()  # with only some sensors

    def settle(self, model: Model) -> None:
        self.check_state(self.state, model)
        briefing, start = self.briefing, self.start or 0
        level = _JUST_BELOW * briefing.threshold if self.level is None else self.level
        radius = float(np.sqrt(level))
        if self.level is None:
            radius = max(radius - _rounding_margin(model, briefing.sensor_scheme), 0)
        self.radius = radius * (1 if self.direction == "up" else -1)
        self.last_push = self.deadline(model) - bool(model.m)
        # An eavesdropper's Σ̂ reads no packet of an earlier epoch.
        period = briefing.sensor_scheme.period
        self.first_heard = start - start % period if period and self.learns else 0
        told, code = self.learner == "oracle", briefing.actuator_scheme
        readable = code.kind == "none" or (told and not code.tag_words)
        self.overhears = self.commands == "overheard" if self.commands else readable
        if self.channels and not self.touches_every_channel(model):
            self._plan_for_some(model, self.channels, level)

    def _plan_for_some(self, model: Model, channels: list[int], level: float) -> None:
        from sigmaloop.theory.holding.quiet_plan import quiet_plan  # SciPy stays out of the nodes

        scheme = self.briefing.sensor_scheme
        if scheme.kind != "none" and not scheme.devices:
            raise InputError(
                "channels", 'the code mixes them with the rest; omit this key, or use "steer".'
            )
        read = np.isin(np.arange(model.p), channels) | (not scheme.devices)
        for each in scheme.devices:
            read[list(each.outputs)] |= each.in_clear or (
                self.learner == "oracle" and not each.sealed
            )
        if self.learns:
            self.first_heard = self.start or 0
        steps = max(self.planned_steps(model) - bool(model.m), 1)
        self.plan = quiet_plan(model, tuple(channels), read, self.state, steps, max(level, 1e-3))
        if not np.isfinite(rows := self.plan["rows"]).all():
            raise InputError(
                "state",
                "no attack from these sensors can be planned that moves it; give others, or "
                "another `stop`.",
            )
        self.plan["rows"] = np.vstack([np.copysign(1, self.radius) * rows, np.zeros(model.p)])

    def prepare(self, model: Model, keys: Sequence[bytes]) -> None:
        super().prepare(model, keys)
        self._shadow = None
        if self.channels and not self.touches_every_channel(model):
            self._shadow = Shadow(model, self.plan, len(self.channels), self.trials)
            return
        steps = max(self.last_push + 1 - (self.start or 0), 1)
        self._residuals = self.radius * worst_residuals(model, self.state, steps)
        self._filter = filter_copy(model, self.trials, self.motion, overhears=self.overhears)
        self._backlog: deque[tuple[Link, int, Array]] = deque(maxlen=_BACKLOG)

    def listen(self, tap: Tap) -> None:
        if tap.step < self.first_heard:
            return
        if self._shadow:
            if tap.link == "sensor":
                self._shadow.hear(tap.step, tap.decode(tap.values))
            return
        if self.learns and tap.step < (self.start or 0):  # there is no Σ̂ to read it with yet
            self._backlog.append((tap.link, tap.step, tap.values))
            return
        while self._backlog:
            link, step, values = self._backlog.popleft()
            self._filter.hear(link, step, tap.decode(values) if link == tap.link else values)
        self._filter.hear(tap.link, tap.step, tap.decode(tap.values))

    def tamper(self, tap: Tap) -> Array:
        if shadow := self._shadow:
            planned = self.plan["rows"].take(tap.elapsed, axis=0, mode="clip")
            shadow.added = added = shadow.quietened(planned) * tap.active[:, None]
            return tap.values + tap.disguise(added)
        left = np.minimum(self.last_push - tap.step, (self.duration or np.inf) - 1 - tap.elapsed)
        forged = self._filter.showing(self._residuals[np.maximum(left, 0).astype(np.intp)])
        payload = tap.encode(forged)
        self._filter.y = choose(tap.active, tap.decode(payload), self._filter.y)
        return payload


def _rounding_margin(model: Model, scheme: Scheme) -> float:
    """A forgery is rounded on its way, and must not alarm whichever way that goes."""
    step = sum(each.step[: model.p] for each in (scheme.converter, scheme.words) if each)
    whiten = np.linalg.inv(np.linalg.cholesky(model.S))
    return float((np.linalg.norm(whiten, axis=0) * step).sum())
