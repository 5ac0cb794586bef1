"""From joined telemetry to the columns of the trace, and the scores."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nodes.link_ends import NO_CHECKSUM
from nodes.recording.join import Row
from nodes.recording.latency import Latencies
from sigmaloop.arrays import Array, Counts
from sigmaloop.experiment import Experiment
from sigmaloop.loop.closed_loop import ClosedLoop, Frame, prepared_code, trial_keys, twin_of
from sigmaloop.loop.eavesdropper import code_error
from sigmaloop.loop.receiver import ALL_WELL, LinkReport
from sigmaloop.loop.scores import Scorecard, plain_results

Columns = dict[str, NDArray[Any]]  # a signal's column has a second axis, for its channels


class Recorder:
    """Runs the attack-free twin on the noise that the plant reports, and compares the two."""

    def __init__(self, experiment: Experiment) -> None:
        self._experiment = experiment
        self._keys = trial_keys([experiment.seed])
        self._code = prepared_code(experiment.estimator.link, self._keys("sensor code"))
        self._twin: ClosedLoop | None = None
        self._scorecard = Scorecard(experiment, 1)
        self._detectors = detector_names(experiment)
        self._learns = any(plan.learner for plan in experiment.attacker.attacks)
        self._estimate = np.full((experiment.model.p,) * 2, np.nan)
        self._identified = False
        self._latencies = Latencies()
        self._extras: dict[str, Any] = {"code_error": None, "code_identified": False}
        self._detector_alarms = np.zeros(len(self._detectors), np.int64)
        self._missed = 0

    def header(self) -> list[str]:
        model = self._experiment.model
        widths = {"x": model.n, "xhat": model.n, "y": model.p, "sent": model.p}
        widths |= {"received": model.p, "z": model.p, "u": model.m, "applied": model.m}
        signals = [f"{name}_{index}" for name, width in widths.items() for index in range(width)]
        return ["step", *signals, *self._scalars()]

    def record(self, rows: dict[str, list[Row]]) -> Columns:
        """The trace's next rows. They stop at the step where the run diverged."""
        model, scorecard = self._experiment.model, self._scorecard
        n, m, p = model.n, model.m, model.p
        steps, plant, missed, latencies = zip(*rows["plant"], strict=True)
        _, sent, sensor_sum = zip(*rows["sensor"], strict=True)
        _, estimator, alarm_bytes, *counts = zip(*rows["estimator"], strict=True)
        measured, estimator_in, estimator_out, *sensor_counts = np.array(counts)
        _, notes, *counts = zip(*rows["actuator"], strict=True)
        actuator_in, *actuator_counts = np.array(counts)

        x, applied, w, v, y = _signals(plant, n, m, n, p, p)
        xhat, u, received, z, statistics = _signals(estimator, n, m, p, p, len(self._detectors))
        alarms = np.frombuffer(b"".join(alarm_bytes), bool).reshape(len(steps), -1)
        sensor_link, actuator_link = LinkReport(*sensor_counts), LinkReport(*actuator_counts)
        alarm = alarms.sum(axis=1) + sensor_link.alarm + actuator_link.alarm > 0
        attacked = np.array(["attacked" in note for note in notes])
        attacked |= _differ(np.array(sensor_sum), estimator_in) | _differ(
            estimator_out, actuator_in
        )

        frame = Frame(
            x,
            xhat,
            z,
            measured,
            applied,
            statistics[:, 0],
            alarm,
            attacked,
            sensor_link,
            actuator_link,
        )
        measures = scorecard.measure(frame, self._twin_frames(steps, x, w, v))
        scorecard.add({name: np.reshape(values, (-1, 1)) for name, values in measures.items()})
        alive = max(0, min(len(steps), int(scorecard.diverged_at[0]) - steps[0]))
        epochs = [self._code.epoch(step) for step in steps]
        self._detector_alarms += alarms[:alive].sum(axis=0)
        self._missed += sum(missed[:alive])
        self._latencies.add([seconds for each in latencies[:alive] for seconds in each])

        columns: Columns = {"step": np.array(steps), "x": x, "xhat": xhat, "y": y}
        columns |= {"sent": _signals(sent, p)[0], "received": received, "z": z, "u": u}
        columns |= {"applied": applied}
        scalars = {
            "statistic": statistics[:, 0], "alarm": alarm, "attacked": attacked,
            "epoch": np.array(epochs), "delta_z": measures["delta_z"],
            "delta_e": measures["delta_e"],
            "missing": sensor_link.missing, "rejected": sensor_link.rejected,
            "missing_command": actuator_link.missing, "rejected_commands": actuator_link.rejected,
            "code_error": self._code_errors(epochs, notes, alive), "missed": np.array(missed),
        }  # fmt: skip
        for index, name in enumerate(self._detectors):
            scalars |= {
                f"statistic_{name}": statistics[:, index],
                f"alarm_{name}": alarms[:, index],
            }
        columns |= {name: np.asarray(scalars[name]) for name in self._scalars()}
        return {name: values[:alive] for name, values in columns.items()}

    def results(self) -> dict[str, Any]:
        results = plain_results(self._scorecard.results(), 0) | self._extras
        results["detector_alarms"] = dict(
            zip(self._detectors, self._detector_alarms.tolist(), strict=True)
        )
        detectors = zip(self._detectors, self._experiment.estimator.detectors, strict=True)
        results["thresholds"] = {
            name: float(each.attributes["threshold"]) for name, each in detectors
        }
        if self._experiment.clock.real_time:
            results |= {
                "missed_deadlines": self._missed,
                "latency_ms": self._latencies.milliseconds(),
            }
        return results

    def _scalars(self) -> list[str]:
        names = ["statistic", "alarm", "attacked", "epoch", "delta_z", "delta_e"]
        names += ["missing", "rejected", "missing_command", "rejected_commands"]
        names += ["code_error"] * (self._learns and not self._code.tag_words)
        names += ["missed"] * self._experiment.clock.real_time
        if len(self._detectors) > 1:
            names += [
                f"{what}_{name}" for name in self._detectors for what in ("statistic", "alarm")
            ]
        return names

    def _twin_frames(self, steps: Sequence[int], x: Array, w: Array, v: Array) -> Frame:
        if self._twin is None:
            self._twin = ClosedLoop(twin_of(self._experiment), self._keys, x[:1].copy())
        advance = self._twin.step
        frames = [advance(*each) for each in zip(steps, w[:, None], v[:, None], strict=True)]
        states, xhat, z, measured, applied, statistic, alarm, *_ = zip(*frames, strict=True)
        join = np.concatenate
        return Frame(
            join(states), join(xhat), join(z), np.hstack(measured), join(applied), join(statistic),
            join(alarm), False, ALL_WELL, ALL_WELL,
        )  # fmt: skip

    def _code_errors(self, epochs: list[int], notes: Sequence[dict[str, Any]], alive: int) -> Array:
        errors = np.full(len(notes), np.nan)
        if self._code.tag_words or not (self._learns or any("using" in note for note in notes)):
            return errors
        estimates, first_use = [], None
        for index, note in enumerate(notes):
            if "sigma" in note:
                self._estimate = np.frombuffer(note["sigma"], "<f8").reshape(self._estimate.shape)
                self._identified = "identified" in note
            if first_use is None and "using" in note and index < alive:
                first_use = index, self._identified
            estimates.append(self._estimate)
        sigmas = {epoch: self._code.sigma(epoch)[0] for epoch in dict.fromkeys(epochs)}
        errors = code_error(np.array([sigmas[epoch] for epoch in epochs]), np.array(estimates))
        if first_use and self._extras["code_error"] is None and np.isfinite(errors[first_use[0]]):
            self._extras = {
                "code_error": float(errors[first_use[0]]),
                "code_identified": first_use[1],
            }
        return errors


def detector_names(experiment: Experiment) -> list[str]:
    """Each detector's kind, numbered from the second time that it occurs."""
    kinds = [blueprint.kind for blueprint in experiment.estimator.detectors]
    repeats = [kinds[: index + 1].count(kind) for index, kind in enumerate(kinds)]
    return [kind + f"_{count}" * (count > 1) for kind, count in zip(kinds, repeats, strict=True)]


def _signals(rows: Sequence[bytes], *widths: int) -> list[Array]:
    table = np.frombuffer(b"".join(rows), "<f8").reshape(len(rows), sum(widths))
    return np.split(table, np.cumsum(widths)[:-1], axis=1)


def _differ(sent: Counts, arrived: Counts) -> NDArray[np.bool_]:
    different: NDArray[np.bool_] = (
        (sent != arrived) & (sent != NO_CHECKSUM) & (arrived != NO_CHECKSUM)
    )
    return different
