"""From joined telemetry to the columns of the trace, and the scores."""

from collections.abc import Iterator, Sequence

import numpy as np
from msgspec.structs import replace

from nodes.monitor.recording.after_trip import AfterTrip, limits_table
from nodes.monitor.recording.catch import Catch
from nodes.monitor.recording.join import Columns, Steps
from nodes.monitor.recording.latency import Laps, Latencies
from nodes.monitor.recording.sensors import SensorRecords, changed
from protocol.messages import Note
from protocol.telemetry import (
    ActuatorRow,
    DeviceCounts,
    EstimatorRow,
    EstimatorSignals,
    JointEstimatorRow,
    PlantRow,
    PlantSignals,
    RespondingEstimatorRow,
    SensorRow,
    split_signals,
)
from sigmaloop.attacker.knowledge import code_error
from sigmaloop.base.arrays import AnyArray, Array, Counts, Mask
from sigmaloop.base.errors import RunError
from sigmaloop.base.keystream import trial_keys
from sigmaloop.defender.alarms import Reading
from sigmaloop.defender.estimator import Decision
from sigmaloop.link.packets import whole
from sigmaloop.link.receiver import ALL_WELL, LinkReport
from sigmaloop.simulation.assembly import joint_code
from sigmaloop.simulation.closed_loop import Frame, Twin, frame_of, link_codes
from sigmaloop.simulation.false_alarms import rate_warning
from sigmaloop.simulation.scores import Measures, Scorecard, plain_results
from sigmaloop.spec.component import Table
from sigmaloop.spec.experiment import Experiment
from sigmaloop.spec.physics import ESTIMATED_STATE
from sigmaloop.spec.safety import Safety
from sigmaloop.theory.limits import Limits


class Recorder:
    """Runs the attack-free twin on the noise that the plant reports, and compares the two."""

    def __init__(self, experiment: Experiment) -> None:
        self._experiment = experiment
        self._keys = trial_keys([experiment.seed])
        self._code = joint_code(
            experiment.attacker.sensor_scheme, link_codes(experiment, self._keys)
        )
        self._sensors = SensorRecords(experiment)
        self._twin: Twin | None = None
        self._scorecard = Scorecard(experiment, 1)
        self._detectors = detector_names(experiment)
        self._learns = any(plan.learner for plan in experiment.attacker.attacks)
        self._estimate = np.full((experiment.model.p,) * 2, np.nan)
        self._identified = False
        self._latencies, self._laps = Latencies(), Laps(experiment.clock.period)
        self._extras: Table = {"code_error": None, "code_identified": False}
        self._detector_alarms = np.zeros(len(self._detectors), np.int64)
        self._missed = 0
        self._catch = Catch(experiment)
        self._halted_at: int | None = None
        self._limits: Limits | Safety = self._scorecard.limits
        self._limits_source: str = self._scorecard.limits.source
        self._after_trip: AfterTrip | None = None
        self.failure: str | None = None

    def header(self) -> list[str]:
        model = self._experiment.model
        widths = {"x": model.n, "xhat": model.n, "y": model.p, "sent": model.p}
        widths |= {"received": model.p, "z": model.p, "u": model.m, "applied": model.m}
        signals = [f"{name}_{index}" for name, width in widths.items() for index in range(width)]
        return ["step", *signals, *self._scalars()]

    def record(self, rows: Steps) -> Columns | None:
        """The trace's next rows. They stop where the run diverged, or where its twin failed."""
        if self.failure:
            return None
        parts, count = [], 0
        if not self._after_trip:
            trips = (index + 1 for index, row in enumerate(rows.plant) if row.tripped)
            count = next(trips, len(rows.plant))
            if (columns := self._up_to_the_trip(rows.first(count))) is None:
                return None
            parts.append(columns)
            if self._scorecard.tripped_at[0] <= rows.plant[count - 1].step:
                last = {name: values[-1:] for name, values in columns.items()}
                self._after_trip = AfterTrip(self._experiment, self._scorecard.limits, last)
        if self._after_trip and (later := rows.plant[count:]):
            steps = [row.step for row in later]
            parts.append(self._after_trip.record(steps, self._plant_signals(later)))
        return {name: np.concatenate([each[name] for each in parts]) for name in parts[0]}

    def _up_to_the_trip(self, rows: Steps) -> Columns | None:
        plant = self._plant_signals(rows.plant)
        twin = self._run_twin([row.step for row in rows.plant], plant)
        if self.failure:
            rows = rows.first(len(twin))
            plant = self._plant_signals(rows.plant)
        return self._columns(rows, plant, twin) if twin else None

    def _plant_signals(self, rows: Sequence[PlantRow]) -> PlantSignals:
        model = self._experiment.model
        widths = PlantSignals.widths(model.n, model.m, model.p)
        return PlantSignals(*split_signals([row.signals for row in rows], widths))

    def _run_twin(self, steps: Sequence[int], plant: PlantSignals) -> list[Frame]:
        frames: list[Frame] = []
        try:
            self._twin = self._twin or Twin(self._experiment, self._keys, plant.x[:1].copy())
            frames.extend(map(self._twin.step, steps, plant.w[:, None], plant.v[:, None]))
        except RunError as error:  # an FMU's or a plug-in's
            self.failure = f"the attack-free twin failed: {error}"
        return frames

    def _columns(self, rows: Steps, plant: PlantSignals, twin: list[Frame]) -> Columns:
        scorecard = self._scorecard
        steps, notes = [row.step for row in rows.plant], [row.note for row in rows.actuator]
        decision = replace(self._decisions(rows.estimator), isolated=self._sensors.isolated(rows))
        reading, actuator_link = decision.reading, _link_reports(rows.actuator)
        attacked, trips = _attacked(rows), np.array([row.tripped for row in rows.plant])
        frame = frame_of(plant.x, plant.y, decision, plant.applied, actuator_link, attacked, trips)

        measures = self._measures(np.array(steps), frame, twin, plant)
        scorecard.add({name: np.reshape(values, (-1, 1)) for name, values in measures.items()})
        alive = max(0, min(len(steps), int(scorecard.ended_at[0]) - steps[0]))
        self._catch.add(np.array(steps[:alive]), measures)
        if self._halted_at is None and (halted := np.flatnonzero(frame.halted)).size:
            self._halted_at = steps[halted[0]]
        self._detector_alarms += [alarms[:alive].sum() for alarms in reading.alarms]
        self._missed += sum(row.missed for row in rows.plant[:alive])
        latencies = [seconds for row in rows.plant[:alive] for seconds in row.latencies]
        self._latencies.add(latencies)
        self._laps.add(latencies)

        epochs = [self._code.epoch(step) for step in steps]
        sent = self._sensors.sent(rows)
        signals = {
            "x": plant.x, "xhat": decision.xhat, "y": plant.y, "sent": sent,
            "received": reading.received, "z": reading.z, "u": decision.u, "applied": plant.applied,
        }  # fmt: skip
        scalars = {
            "statistic": frame.statistic, "alarm": frame.alarm, "attacked": frame.attacked,
            "epoch": epochs, "delta_z": measures["delta_z"], "delta_e": measures["delta_e"],
            "missing": decision.link.missing, "rejected": decision.link.rejected,
            "missing_command": actuator_link.missing, "rejected_commands": actuator_link.rejected,
            "code_error": self._code_errors(epochs, notes, alive),
            "missed": [row.missed for row in rows.plant], "discarded": frame.discarded,
            "halted": frame.halted, "clipped": measures["clipped"],
            "clipped_command": measures["clipped_commands"], "shutdown": np.zeros(len(steps), bool),
        }  # fmt: skip
        scalars |= self._sensors.columns(rows, alive)
        for index, name in enumerate(self._detectors):
            scalars[f"statistic_{name}"] = reading.statistics[index]
            scalars[f"alarm_{name}"] = reading.alarms[index]
        columns = {"step": steps, **signals, **{name: scalars[name] for name in self._scalars()}}
        return {name: np.asarray(values)[:alive] for name, values in columns.items()}

    def _measures(
        self, steps: Counts, frame: Frame, twin: list[Frame], plant: PlantSignals
    ) -> Measures:
        return self._scorecard.measure(steps, frame, _side_by_side(twin, plant))

    def results(self) -> Table:
        scores, after = self._scorecard.results(), self._after_trip
        if after and after.watch:
            scores = after.watch.added_to(scores)
        results = plain_results(scores, 0) | self._extras | (after.results if after else {})
        results |= self._sensors.results()
        results["detector_alarms"] = dict(
            zip(self._detectors, self._detector_alarms.tolist(), strict=True)
        )
        detectors = zip(self._detectors, self._experiment.estimator.detectors, strict=True)
        results["thresholds"] = {
            name: float(each.attributes["threshold"]) for name, each in detectors
        }
        results["caught_step"] = self._caught_step(results)
        if self._experiment.estimator.actuator.trip:
            results["halted_step"] = self._halted_at
        results["limits"] = {"source": self._limits_source, **limits_table(self._limits)}
        if warnings := list(self._warnings(results)):
            results["warnings"] = warnings
        if doubt := self._experiment.plant.dynamics.doubt:
            results["doubt"] = doubt
        if self._experiment.clock.real_time:
            results |= {
                "missed_deadlines": self._missed,
                "latency_ms": self._latencies.milliseconds(),
                "period_needed": self._laps.period_needed(),
            }
        return results

    def _caught_step(self, results: Table) -> int | None:
        """A trip that the twin did not make is a catch, as is leaving out an attacked device."""
        caused = results["attack_start"] is not None and results["baseline_trip_step"] is None
        steps = self._catch.step, results["trip_step"] if caused else None, results["named_step"]
        return min((step for step in steps if step is not None), default=None)

    def _warnings(self, results: Table) -> Iterator[str]:
        """What a reader of the figures must know."""
        fmu = self._experiment.plant.dynamics.fmu
        if fmu and not fmu.states:
            yield ESTIMATED_STATE
        steps = min(results["steps"], int(self._scorecard.ended_at[0]))
        if far := rate_warning(self._experiment, results["baseline_alarms"], steps):
            yield far

    def _scalars(self) -> list[str]:
        names = ["statistic", "alarm", "attacked", "epoch", "delta_z", "delta_e"]
        names += ["missing", "rejected", "missing_command", "rejected_commands"]
        names += ["code_error"] * (self._learns and not self._code.tag_words)
        names += ["missed"] * self._experiment.clock.real_time
        estimator, actuator = self._experiment.estimator, self._experiment.estimator.actuator
        names += ["discarded"] * bool(estimator.screening or actuator.trip)
        names += ["halted"] * bool(actuator.trip)
        names += ["clipped"] * any(each.link.converter for each in estimator.sensors)
        names += ["clipped_command"] * bool(actuator.link.converter)
        names += ["shutdown"] * bool(self._experiment.shutdown)
        if len(self._detectors) > 1:
            names += [
                f"{what}_{name}" for name in self._detectors for what in ("statistic", "alarm")
            ]
        return names + self._sensors.names

    def _decisions(self, rows: Sequence[RespondingEstimatorRow]) -> Decision:
        """What the estimator did, with the steps along the first axis."""
        model = self._experiment.model
        widths = EstimatorSignals.widths(model.n, model.m, model.p, len(self._detectors))
        signals = EstimatorSignals(*split_signals([row.signals for row in rows], widths))
        alarms = np.frombuffer(b"".join(row.alarms for row in rows), bool).reshape(len(rows), -1)
        link = _link_reports(rows)
        reading = Reading(
            np.array([row.measured for row in rows]), signals.received, signals.z,
            list(signals.statistics.T), list(alarms.T), link.missing,
            np.array([row.discarded for row in rows], bool),
        )  # fmt: skip
        return Decision(
            signals.xhat, signals.u, reading, link, np.array([row.halted for row in rows], bool)
        )

    def _code_errors(self, epochs: list[int], notes: Sequence[Note], alive: int) -> Array:
        errors = np.full(len(notes), np.nan)
        if self._code.tag_words or not (self._learns or any(note.using for note in notes)):
            return errors
        estimates, first_use = [], None
        for index, note in enumerate(notes):
            if note.sigma is not None:
                self._estimate = np.frombuffer(note.sigma, "<f8").reshape(self._estimate.shape)
                self._identified = note.identified
            if first_use is None and note.using and index < alive:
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
    kinds = [spec.kind for spec in experiment.estimator.detectors]
    repeats = [kinds[: index + 1].count(kind) for index, kind in enumerate(kinds)]
    return [kind + f"_{count}" * (count > 1) for kind, count in zip(kinds, repeats, strict=True)]


def _side_by_side(frames: list[Frame], plant: PlantSignals) -> Frame:
    """The twin's steps along the first axis."""

    def joined(name: str) -> AnyArray:
        return np.concatenate([getattr(frame, name) for frame in frames])

    def flags(name: str) -> Mask:
        return np.array([whole(getattr(frame, name)) for frame in frames], bool)

    return Frame(
        x=joined("x"), xhat=joined("xhat"), z=joined("z"),
        measured=np.array([whole(frame.measured) for frame in frames]),
        applied=joined("applied"), statistic=joined("statistic"), alarm=joined("alarm"),
        link_alarm=flags("link_alarm"), halted=flags("halted"), tripped=flags("tripped"),
        # Nothing is scored of these.
        attacked=False, sensor_link=ALL_WELL, actuator_link=ALL_WELL, y=plant.y,
        u=plant.applied, discarded=False,
    )  # fmt: skip


def _link_reports(rows: Sequence[EstimatorRow | ActuatorRow]) -> LinkReport:
    table = np.array([(row.missing, row.rejected, row.duplicates, row.alarm) for row in rows])
    missing, rejected, duplicates, alarm = table.T
    return LinkReport(missing > 0, rejected, duplicates, alarm > 0)


def _attacked(rows: Steps) -> Mask:
    """The steps in which the attacker says so, or in which a link's packets were changed."""

    def on_sensors(sensors: Sequence[SensorRow], estimator: JointEstimatorRow) -> bool:
        ends: Sequence[DeviceCounts | EstimatorRow] = estimator.devices or [estimator]
        return any(changed(row.sent, end.arrived) for row, end in zip(sensors, ends, strict=True))

    return np.array(
        [
            actuator.note.attacked
            or on_sensors(sensors, estimator)
            or changed(estimator.sent, actuator.arrived)
            for _, sensors, estimator, actuator in zip(*rows, strict=True)
        ]
    )
