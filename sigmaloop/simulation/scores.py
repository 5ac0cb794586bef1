"""The results of a trial, gathered in constant memory. Runs and campaigns share these."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from sigmaloop.base.arrays import AnyArray, Array, Counts, Mask, SignalMap, apply, sums_of_squares
from sigmaloop.base.limits import NEVER
from sigmaloop.link.packets import Count, Flags, any_raised, either
from sigmaloop.link.quantisation import is_clipped
from sigmaloop.simulation import isolation
from sigmaloop.simulation.closed_loop import Frame
from sigmaloop.spec.component import Table
from sigmaloop.spec.experiment import Experiment, Sensor
from sigmaloop.spec.quantisation import Converter
from sigmaloop.theory.limits import limits_of

_BREACH = 10  # times the attack-free root-mean-square size
_RUNAWAY = 1e-3  # of the divergence limit; a twin that is this far out is diverging too

# Results that count things. They are held as floats, with NaN for "never" or "does not apply".
WHOLE_NUMBERS = (
    "steps", "alarms", "stealth_time", "attack_start", "attacked_steps", "attacked_alarms",
    "detection_delay", "breach_time", "baseline_alarms", "baseline_delay", "missing", "rejected",
    "duplicates", "missing_commands", "rejected_commands", "baseline_attacked_alarms",
    "unsafe_step", "unsafe_steps", "baseline_unsafe_step", "baseline_unsafe_steps", "link_alarms",
    "baseline_link_alarms", "baseline_diverged", "trip_step", "baseline_trip_step", "discarded",
    "clipped", "clipped_commands", "isolate_step", "named_step", "blamed_step",
)  # fmt: skip
_EVENTS = (
    "diverged", "attack", "exposed", "alarm", "baseline alarm", "breach", "unsafe",
    "baseline unsafe", "baseline runaway", "trip", "baseline trip",
    *isolation.EVENTS,
)  # fmt: skip
_SUMS = (
    "alarms", "attacked_steps", "attacked_alarms", "baseline_alarms", "control_cost",
    "baseline_cost", "missing", "rejected", "duplicates", "missing_commands", "rejected_commands",
    "baseline_attacked_alarms", "unsafe_steps", "baseline_unsafe_steps", "link_alarms",
    "baseline_link_alarms", "discarded", "clipped", "clipped_commands",
)  # fmt: skip

Measures = Mapping[str, Any]


class Scorecard:
    """`measure` reduces frames to a few numbers each; `add` takes those in blocks of steps."""

    def __init__(self, experiment: Experiment, trials: int) -> None:
        self._model = model = experiment.model
        self._residual_bound = experiment.residual_bound
        self._limit = experiment.plant.divergence_limit**2
        self._state_breach = _BREACH**2 * float(model.spread.state @ model.spread.state)
        self._error_breach = _BREACH**2 * float(model.spread.error @ model.spread.error)
        self._targeted = bool(model.x_target.any() or model.u_target.any())
        self._changes = np.array([each.step for each in model.targets[1:]])
        self._x_targets = np.array([each.x for each in model.targets])
        self._u_targets = np.array([each.u for each in model.targets])
        self._state_cost = _quadratic_form(model.state_weight)
        self._input_cost = _quadratic_form(model.input_weight)
        self.limits = limits_of(experiment)
        self._clipping = _clipping(experiment.estimator.sensors)
        # An absent device leaves NaN in the residual, and the others are still compared.
        self._known: SignalMap = np.nan_to_num if experiment.estimator.devices else np.asarray
        self._command_clipping = _clipping_by(experiment.estimator.actuator.link.converter)
        self._isolation = isolation.Isolation(experiment, trials)
        self.steps = 0
        self._first = {event: np.full(trials, NEVER) for event in _EVENTS}
        self._sums = {name: np.zeros(trials) for name in _SUMS}
        self._largest = {
            name: np.zeros(trials)
            for name in ("delta_z", "delta_e", "damage", "stealth_damage", "later")
        }
        self._peaks = {name: np.full(trials, np.nan) for name in ("peak", "baseline_peak")}

    @property
    def ended_at(self) -> Counts:
        """The first step that has no row: that of divergence, or the one after a trip."""
        return np.asarray(np.minimum(self._first["diverged"], self._first["trip"] + 1))

    @property
    def tripped_at(self) -> Counts:
        return self._first["trip"]

    def measure(self, step: Count, frame: Frame, twin: Frame) -> Measures:
        """Each value is an array along the frame's first axis, or one number for all of it."""
        delta_x = frame.x - twin.x
        moved = sums_of_squares(delta_x) > self._state_breach
        delta_x -= frame.xhat
        delta_x += twin.xhat
        delta_e = sums_of_squares(delta_x)
        delta_z = sums_of_squares(self._known(frame.z - twin.z))
        if any_raised(incomparable := (frame.measured != twin.measured) | (frame.measured < 0)):
            delta_z = np.where(incomparable, 0, delta_z)
        sensor, actuator = frame.sensor_link, frame.actuator_link
        diverged = self._past(frame, self._limit)
        return {
            "delta_z": np.sqrt(delta_z),
            "delta_e": np.sqrt(delta_e),
            "diverged": diverged,
            "baseline_runaway": any_raised(diverged)
            and diverged & self._past(twin, _RUNAWAY**2 * self._limit),
            "unsafe_steps": self.limits.passed(frame.x, frame.xhat),
            "baseline_unsafe_steps": self.limits.passed(twin.x, twin.xhat),
            "breach": moved | (delta_e > self._error_breach),
            "peak": frame.statistic,
            "baseline_peak": twin.statistic,
            "alarms": frame.alarm,
            "baseline_alarms": twin.alarm,
            "link_alarms": frame.link_alarm,
            "baseline_link_alarms": twin.link_alarm,
            "trip": frame.tripped,
            "baseline_trip": twin.tripped | twin.halted,
            "discarded": frame.discarded,
            "isolated": frame.isolated,
            "clipped": self._clipping(frame.y),
            "clipped_commands": self._command_clipping(frame.u),
            "attacked_steps": frame.attacked,
            "control_cost": self._cost(step, frame),
            "baseline_cost": self._cost(step, twin),
            "missing": sensor.missing,
            "rejected": sensor.rejected,
            "duplicates": sensor.duplicates + actuator.duplicates,
            "missing_commands": actuator.missing,
            "rejected_commands": actuator.rejected,
        }

    def add(self, block: Mapping[str, AnyArray]) -> None:
        """Score the next steps. Each measure is shaped (steps, trials), or (steps, 1) if shared."""
        step = self.steps + np.arange(len(block["delta_z"]))[:, None]
        self.steps += len(step)

        def first(event: str, happens: Mask) -> Counts:
            known = self._first[event]
            if (new := (known == NEVER) & happens.any(axis=0)).any():
                columns = happens if happens.shape[1] == 1 else happens[:, new]
                known[new] = step[columns.argmax(axis=0), 0]
            return known

        def before(event: Counts) -> Mask:
            """In most blocks all trials agree, and one column then stands for them."""
            if event.min() > step[-1, 0] or event.max() <= step[0, 0]:
                event = event[:1]
            earlier: Mask = step < event
            return earlier

        diverged, tripped = first("diverged", block["diverged"]), first("trip", block["trip"])
        # Whichever came first ended the trial, so the other never happened.
        diverged[diverged > tripped] = NEVER
        tripped[tripped >= diverged] = NEVER
        # The step of divergence has no row in the trace, but a leap past the limits still counts.
        alive, reached = before(self.ended_at), before(np.minimum(diverged, tripped) + 1)
        first("baseline trip", _both(alive, block["baseline_trip"]))
        first("baseline runaway", _both(reached, block["baseline_runaway"]))
        first("unsafe", _both(reached, block["unsafe_steps"]))
        first("baseline unsafe", _both(reached, block["baseline_unsafe_steps"]))
        since = _both(alive, ~before(first("attack", _both(alive, block["attacked_steps"]))))
        exposed = first("exposed", _both(since, block["delta_z"] > self._residual_bound))
        alarmed = first("alarm", _both(since, block["alarms"]))
        first("baseline alarm", _both(since, block["baseline_alarms"]))
        first("breach", _both(since, block["breach"]))
        if block["isolated"].dtype == np.uint64:  # there is a bank
            self._isolation.add(block["isolated"], alive, since, first)

        block = {
            **block,
            "attacked_alarms": _both(block["attacked_steps"], block["alarms"]),
            "baseline_attacked_alarms": _both(block["attacked_steps"], block["baseline_alarms"]),
            "link_alarms": _both(since, block["link_alarms"]),
            "baseline_link_alarms": _both(since, block["baseline_link_alarms"]),
        }
        for name, total in self._sums.items():
            values = block[name] if alive.all() else np.where(alive, block[name], 0)
            # Flags are summed as bytes, which is many times faster and holds a short block.
            short = values.dtype == bool and len(values) < 256
            total += values.view(np.uint8).sum(0, np.uint8) if short else values.sum(axis=0)
        _update_max(self._largest["delta_z"], block["delta_z"], alive)
        _update_max(self._largest["delta_e"], block["delta_e"], alive)
        _update_max(self._largest["damage"], block["delta_e"], _both(since, before(alarmed)))
        _update_max(
            self._largest["stealth_damage"], block["delta_e"], _both(since, before(exposed + 1))
        )
        _update_max(self._largest["later"], block["delta_e"], _both(since, ~before(alarmed)))
        for name, peak in self._peaks.items():
            _update_max(peak, block[name], since)

    def results(self) -> dict[str, AnyArray]:
        """Each result, with an entry a trial. docs/results.md defines them."""
        first, sums, largest = self._first, self._sums, self._largest
        steps = np.minimum(self.ended_at, self.steps)
        attacked = first["attack"] < NEVER

        def step(event: str) -> Array:
            return np.where(first[event] < NEVER, first[event], np.nan)

        def delay(event: str) -> Array:
            return np.asarray(step(event) - first["attack"])

        return {
            "status": np.select(
                [first["diverged"] < NEVER, first["trip"] < NEVER],
                ["diverged", "tripped"],
                "completed",
            ),
            "steps": steps.astype(float),
            "stealth_time": delay("exposed"),
            "max_delta_z": largest["delta_z"],
            "max_delta_e": largest["delta_e"],
            "attack_start": step("attack"),
            "detection_delay": delay("alarm"),
            "breach_time": delay("breach"),
            "damage": np.where(attacked, largest["damage"], np.nan),
            "stealth_damage": np.where(attacked, largest["stealth_damage"], np.nan),
            "peak_statistic": self._peaks["peak"],
            "baseline_delay": delay("baseline alarm"),
            "baseline_peak": self._peaks["baseline_peak"],
            "damage_after_alarm": np.where(first["alarm"] < NEVER, largest["later"], np.nan),
            "trip_step": step("trip"),
            "baseline_trip_step": step("baseline trip"),
            "unsafe_step": step("unsafe"),
            "baseline_unsafe_step": step("baseline unsafe"),
            "baseline_diverged": (first["baseline runaway"] < NEVER).astype(float),
            **{f"{event}_step": step(event) for event in isolation.EVENTS},
            "isolated": self._isolation.at_the_end(),
            **sums,
            "control_cost": sums["control_cost"] / np.maximum(steps, 1),
            "baseline_cost": sums["baseline_cost"] / np.maximum(steps, 1),
        }

    def _cost(self, step: Count, frame: Frame) -> Array:
        """The LQR's stage cost, about the set-point."""
        model, x, u = self._model, frame.x, frame.applied
        if self._changes.size:
            current = self._changes.searchsorted(step, "right")
            x, u = x - self._x_targets[current], u - self._u_targets[current]
        elif self._targeted:
            x, u = x - model.x_target, u - model.u_target
        cost = self._state_cost(x)
        cost += self._input_cost(u)
        return cost

    @staticmethod
    def _past(frame: Frame, limit: float) -> Flags:
        """Whether ‖x‖² or ‖x̂‖² is past the limit."""
        # One sum over all trials is cheap, and is seldom past the limit (or NaN).
        x, xhat = frame.x.ravel("K"), frame.xhat.ravel("K")
        if x.dot(x) + xhat.dot(xhat) <= limit / 2:
            return False
        past: Mask = np.fmax(sums_of_squares(frame.x), sums_of_squares(frame.xhat)) > limit
        return past


def _clipping(sensors: Sequence[Sensor]) -> Callable[[Array], Flags]:
    ends = [(list(each.outputs), each.link.converter) for each in sensors if each.link.converter]
    if not ends:
        return _clipping_by(None)
    return lambda y: either(is_clipped(converter, y[:, outputs]) for outputs, converter in ends)


def _clipping_by(converter: Converter | None) -> Callable[[Array], Flags]:
    return partial(is_clipped, converter) if converter else lambda signal: False


def _quadratic_form(weight: Array) -> Callable[[Array], Array]:
    """vᵀ W v for each trial's v."""
    diagonal = np.diag(weight).copy()
    if np.array_equal(weight, np.diag(diagonal)):
        return lambda signal: diagonal.dot(np.square(signal).T)
    return lambda signal: (signal * apply(weight, signal)).sum(axis=1)


def _both(seldom_false: Mask, other: Mask) -> Mask:
    """Their conjunction. NumPy is slow to spread one column of flags over many, so avoid it."""
    return other if seldom_false.all() else seldom_false & other


def _update_max(largest: Array, values: Array, counted: Mask) -> None:
    if counted.any():
        values = values if counted.all() else np.where(counted, values, np.nan)
        np.fmax(largest, np.fmax.reduce(values, axis=0), out=largest)


def plain_results(results: Mapping[str, AnyArray], trial: int) -> Table:
    """One trial's results as JSON would hold them."""
    plain = {name: values[trial].item() for name, values in results.items()}
    for name, value in plain.items():
        if isinstance(value, float) and not np.isfinite(value):
            plain[name] = None
        elif name in WHOLE_NUMBERS:
            plain[name] = int(value)
    return plain | {"isolated": plain["isolated"].split("+") if plain["isolated"] else []}
