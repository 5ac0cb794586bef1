"""The results of a trial, gathered in constant memory. Runs and campaigns share these."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sigmaloop.arrays import Array, Counts, Mask, apply, squared_norms
from sigmaloop.experiment import Experiment
from sigmaloop.loop.closed_loop import Frame
from sigmaloop.loop.physics import divergence_limit
from sigmaloop.loop.schedule import NEVER

_BREACH = 10  # times the attack-free root-mean-square size

# Results that count things. They are held as floats, with NaN for "never" or "does not apply".
WHOLE_NUMBERS = (
    "steps", "alarms", "stealth_time", "attack_start", "attacked_steps", "attacked_alarms",
    "detection_delay", "breach_time", "baseline_alarms", "baseline_delay", "missing", "rejected",
    "duplicates", "missing_commands", "rejected_commands",
)  # fmt: skip
_SUMS = (
    "alarms", "attacked_steps", "attacked_alarms", "baseline_alarms", "control_cost",
    "baseline_cost", "missing", "rejected", "duplicates", "missing_commands", "rejected_commands",
)  # fmt: skip

Measures = Mapping[str, Any]


class Scorecard:
    """`measure` reduces frames to a few numbers each; `add` takes those in blocks of steps."""

    def __init__(self, experiment: Experiment, trials: int) -> None:
        self._model = model = experiment.model
        self._residual_bound = experiment.residual_bound
        self._limit = divergence_limit(model) ** 2
        self._state_breach = _BREACH**2 * float(model.spread.state @ model.spread.state)
        self._error_breach = _BREACH**2 * float(model.spread.error @ model.spread.error)
        self._targeted = bool(model.x_target.any() or model.u_target.any())
        self.steps = 0
        self._first = {
            event: np.full(trials, NEVER)
            for event in ("diverged", "attack", "exposed", "alarm", "baseline alarm", "breach")
        }
        self._sums = {name: np.zeros(trials) for name in _SUMS}
        self._largest = {
            name: np.zeros(trials) for name in ("delta_z", "delta_e", "damage", "stealth_damage")
        }
        self._peaks = {name: np.full(trials, np.nan) for name in ("peak", "baseline_peak")}

    @property
    def diverged_at(self) -> Counts:
        return self._first["diverged"]

    def measure(self, frame: Frame, twin: Frame) -> Measures:
        """Each value is an array along the frame's first axis, or one number for all of it."""
        delta_x = frame.x - twin.x
        delta_e = squared_norms(delta_x - frame.xhat + twin.xhat)
        delta_z = squared_norms(frame.z - twin.z)
        comparable = (frame.measured == twin.measured) & (frame.measured >= 0)
        sensor, actuator = frame.sensor_link, frame.actuator_link
        return {
            "delta_z": np.sqrt(delta_z if comparable is True else np.where(comparable, delta_z, 0)),
            "delta_e": np.sqrt(delta_e),
            "diverged": np.fmax(squared_norms(frame.x), squared_norms(frame.xhat)) > self._limit,
            "breach": (squared_norms(delta_x) > self._state_breach)
            | (delta_e > self._error_breach),
            "peak": frame.statistic,
            "baseline_peak": twin.statistic,
            "alarms": frame.alarm,
            "baseline_alarms": twin.alarm,
            "attacked_steps": frame.attacked,
            "control_cost": self._cost(frame),
            "baseline_cost": self._cost(twin),
            "missing": sensor.missing,
            "rejected": sensor.rejected,
            "duplicates": sensor.duplicates + actuator.duplicates,
            "missing_commands": actuator.missing,
            "rejected_commands": actuator.rejected,
        }

    def add(self, block: Mapping[str, NDArray[Any]]) -> None:
        """Score the next steps. Each measure is shaped (steps, trials), or (steps, 1) if shared."""
        step = self.steps + np.arange(len(block["delta_z"]))[:, None]
        self.steps += len(step)

        def first(event: str, happens: Mask) -> Counts:
            known = self._first[event]
            if (known == NEVER).any() and happens.any():
                np.minimum(known, np.where(happens, step, NEVER).min(axis=0), out=known)
            return known

        alive = step < first("diverged", block["diverged"])
        since = alive & (step >= first("attack", alive & block["attacked_steps"]))
        exposed = first("exposed", since & (block["delta_z"] > self._residual_bound))
        alarmed = first("alarm", since & block["alarms"])
        first("baseline alarm", since & block["baseline_alarms"])
        first("breach", since & block["breach"])

        block = {**block, "attacked_alarms": block["alarms"] & block["attacked_steps"]}
        for name, total in self._sums.items():
            total += (block[name] if alive.all() else np.where(alive, block[name], 0)).sum(axis=0)
        _raise(self._largest["delta_z"], block["delta_z"], alive)
        _raise(self._largest["delta_e"], block["delta_e"], alive)
        _raise(self._largest["damage"], block["delta_e"], since & (step < alarmed))
        _raise(self._largest["stealth_damage"], block["delta_e"], since & (step <= exposed))
        for name, peak in self._peaks.items():
            _raise(peak, block[name], since)

    def results(self) -> dict[str, NDArray[Any]]:
        """Each result, with an entry a trial. docs/results.md defines them."""
        first, sums, largest = self._first, self._sums, self._largest
        steps = np.minimum(first["diverged"], self.steps)
        attacked = first["attack"] < NEVER

        def delay(event: str) -> Array:
            return np.where(first[event] < NEVER, first[event] - first["attack"], np.nan)

        return {
            "status": np.where(first["diverged"] < NEVER, "diverged", "completed"),
            "steps": steps.astype(float),
            "stealth_time": delay("exposed"),
            "max_delta_z": largest["delta_z"],
            "max_delta_e": largest["delta_e"],
            "attack_start": np.where(attacked, first["attack"], np.nan),
            "detection_delay": delay("alarm"),
            "breach_time": delay("breach"),
            "damage": np.where(attacked, largest["damage"], np.nan),
            "stealth_damage": np.where(attacked, largest["stealth_damage"], np.nan),
            "peak_statistic": self._peaks["peak"],
            "baseline_delay": delay("baseline alarm"),
            "baseline_peak": self._peaks["baseline_peak"],
            **sums,
            "control_cost": sums["control_cost"] / np.maximum(steps, 1),
            "baseline_cost": sums["baseline_cost"] / np.maximum(steps, 1),
        }

    def _cost(self, frame: Frame) -> Array:
        """The LQR's stage cost, about the set-point."""
        model, x, u = self._model, frame.x, frame.applied
        if self._targeted:
            x, u = x - model.x_target, u - model.u_target
        cost: Array = (x * apply(model.state_weight, x)).sum(axis=1)
        cost += (u * apply(model.input_weight, u)).sum(axis=1)
        return cost


def _raise(largest: Array, values: Array, counted: Mask) -> None:
    if counted.any():
        values = values if counted.all() else np.where(counted, values, np.nan)
        np.fmax(largest, np.fmax.reduce(values, axis=0), out=largest)


def plain_results(results: Mapping[str, NDArray[Any]], trial: int) -> dict[str, Any]:
    """One trial's results as JSON would hold them."""
    plain = {name: values[trial].item() for name, values in results.items()}
    for name, value in plain.items():
        if isinstance(value, float) and not np.isfinite(value):
            plain[name] = None
        elif name in WHOLE_NUMBERS:
            plain[name] = int(value)
    return plain
