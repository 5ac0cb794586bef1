"""Running a scenario's detectors over a log, with thresholds that real data have set."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sigmaloop.base.arrays import Array, Mask
from sigmaloop.base.errors import ArgumentError, InputError
from sigmaloop.base.words import count, joined
from sigmaloop.logs.columns import of_the_plant
from sigmaloop.logs.fitting.fit import delayed
from sigmaloop.logs.identification import RATE, fingerprint
from sigmaloop.logs.reading.log import Choice, Log, held, resolution
from sigmaloop.logs.replay import Replay, replayed, tampered
from sigmaloop.plant.identified import Identified
from sigmaloop.plant.plant import origin_of
from sigmaloop.scenario.builder import chi2_tests
from sigmaloop.scenario.scenario import Scenario, experiment_of, table_of_scenario
from sigmaloop.simulation.thresholds import with_threshold
from sigmaloop.spec.experiment import Experiment

_MATTERS = 0.05  # the share of an output's unpredictable variance from which rounding does
_FEWEST_ALARMS = 2  # that a normal log should hold at the nominal rate


class Recorded(NamedTuple):
    """With a row a step. Each u acts on the next step's y."""

    y: Array
    u: Array


class Added(NamedTuple):
    """An attack that was added to the log."""

    kind: str
    active: Mask
    untouched: Mask  # the alarms without it


@dataclass(frozen=True, eq=False)
class Detection:
    log: Log
    scenario: Scenario
    experiment: Experiment  # with the thresholds that were used
    y: Array
    replay: Replay
    unseen_rate: float | None  # of false alarms, on normal data that set no threshold
    normal: str | None  # the log that set the thresholds
    added: Added | None

    @property
    def alarm(self) -> Mask:
        return np.asarray(self.replay.alarms.any(axis=1))


def detection_of(
    scenario: Scenario, log: Log, normal: Log | None, *, inputs: Choice, outputs: Choice,
    attack: int | None,
) -> Detection:  # fmt: skip
    identified = origin_of(scenario.plant).identified
    (y, u), anywhere = _recorded(scenario, log, inputs, outputs), bool(identified)
    scenario, rounding = _allowing_for_rounding(scenario, log, y)
    experiment, rate = experiment_of(scenario), None
    if normal:
        quiet = _recorded(scenario, normal, inputs, outputs)
        experiment, rate = _calibrated(scenario, quiet, rounding, log)
        log.notes.extend(f"In the normal log: {each}" for each in normal.notes)
        log.warnings.extend(f"In the normal log: {each}" for each in normal.warnings)
    elif identified and _is_as_identified(experiment, identified):
        rate = identified.false_alarm_rate
    if rate is None:
        log.warnings.append(
            "The threshold comes from the model's noise, and real logs often pass that far more. "
            "Give a normal log to set it from."
        )
    replay, added = replayed(experiment, y, u, anywhere=anywhere), None
    if attack is not None:
        attacker = _attacker(scenario, attack, len(y))
        forged, active = tampered(attacker, held(y), u)
        y = np.where(np.isnan(y), np.nan, forged)
        added = Added(
            attacker.attacker.attacks[0].attack.kind, active, np.asarray(replay.alarms.any(axis=1))
        )
        replay = replayed(experiment, y, u, anywhere=anywhere)
    return Detection(
        log, scenario, experiment, y, replay, rate, normal.source if normal else None, added
    )


def nominal_rate(experiment: Experiment) -> float:
    return float(
        min(sum(each.attributes["false_alarm_rate"] for each in experiment.estimator.detectors), 1)
    )


def _is_as_identified(experiment: Experiment, identified: Identified) -> bool:
    first, *more = experiment.estimator.detectors
    window = first.attributes["window"] if first.kind == "windowed" else len(chi2_tests([first]))
    return not more and window == identified.window and nominal_rate(experiment) == RATE


def _recorded(scenario: Scenario, log: Log, inputs: Choice, outputs: Choice) -> Recorded:
    dt, identified = scenario.plant.dt, origin_of(scenario.plant).identified
    if dt and log.dt and not math.isclose(dt, log.dt, rel_tol=0.02):
        cure = f"give {dt:g} to resample it" if log.dt < dt else "identify a model at its own"
        raise ArgumentError(
            "dt", f"{log.source} has a row each {log.dt:g} s, and the plant {dt:g}; {cure}."
        )
    columns = of_the_plant(log, scenario, inputs, outputs)
    u = held(log.signals(columns.inputs))
    return Recorded(
        log.signals(columns.outputs), delayed(u, -bool(identified and identified.inputs_lead))
    )


def _allowing_for_rounding(scenario: Scenario, log: Log, y: Array) -> tuple[Scenario, Array]:
    """A log that is rounded more than the model's own has more noise. Gives that rounding too."""
    identified, own = (
        origin_of(scenario.plant).identified,
        np.array([resolution(each) for each in y.T]),
    )
    if not (identified and identified.resolution and len(identified.resolution) == len(own)):
        return scenario, 0 * own
    more = (own**2 - np.square(identified.resolution)).clip(0) / 12
    # A signal that happens to stand still shows no rounding.
    coarse = more * np.diag(np.linalg.inv(experiment_of(scenario).model.S)) > _MATTERS
    if not (coarse := coarse & (np.ptp(held(y), axis=0) > 0)).any():
        return scenario, 0 * own
    names = joined([scenario.plant.outputs[each] for each in np.flatnonzero(coarse)], 4)
    log.notes.append(f"It is rounded more than the model's log in {names}; that was allowed for.")
    return scenario.replace({"plant.R": scenario.plant.R + np.diag(more * coarse)}), own * coarse


def _calibrated(
    scenario: Scenario, quiet: Recorded, rounding: Array, log: Log
) -> tuple[Experiment, float]:
    """Each threshold is a quantile. Its rate is measured on each half, as set by the other."""
    experiment, identified = experiment_of(scenario), origin_of(scenario.plant).identified
    (y, u), first = quiet, 0
    if identified and identified.fingerprint and len(identified.fingerprint) == y.shape[1]:
        known = np.allclose(
            fingerprint(y, identified.fitted_steps), identified.fingerprint, 1e-9, 0
        )
        first = identified.fitted_steps * known
    if first:
        log.notes.append(
            f"The normal log's first {first:,} steps made the model, so the rest set the threshold."
        )
    y = np.where(rounding > 0, np.rint(y / rounding.clip(1e-300)) * rounding, y)
    silent = _with_thresholds(experiment, [math.inf] * len(experiment.estimator.detectors))
    statistics = replayed(silent, y, u, anywhere=bool(identified)).statistics[first:]
    statistics = statistics[np.isfinite(statistics).all(axis=1)]
    rates = np.array(
        [each.attributes["false_alarm_rate"] for each in experiment.estimator.detectors]
    )
    if len(statistics) * rates.min() < _FEWEST_ALARMS:
        raise ArgumentError(
            "normal",
            f"it has {count(len(statistics), 'step')} that the fit did not use, and a rate of "
            f"{rates.min():g} needs {math.ceil(_FEWEST_ALARMS / rates.min()):,}; give more.",
        )

    def thresholds(some: Array) -> list[float]:
        pairs = zip(some.T, rates, strict=True)
        return [float(np.quantile(each, 1 - rate, method="higher")) for each, rate in pairs]

    halves = np.array_split(statistics, 2)
    alarms = [(own > thresholds(other)).any(axis=1) for own, other in (halves, halves[::-1])]
    return _with_thresholds(experiment, thresholds(statistics)), float(
        np.concatenate(alarms).mean()
    )


def _with_thresholds(experiment: Experiment, thresholds: list[float]) -> Experiment:
    detectors = tuple(map(with_threshold, experiment.estimator.detectors, thresholds))
    return replace(experiment, estimator=replace(experiment.estimator, detectors=detectors))


def _attacker(scenario: Scenario, index: int, steps: int) -> Experiment:
    """The scenario with that attack alone, by one who can read and forge every measurement."""
    table = table_of_scenario(scenario)
    if not (isinstance(index, int) and 0 <= index < len(attacks := table["attacks"])):
        have = count(len(table["attacks"]), "attack")
        raise ArgumentError(
            "attack", f"the scenario has {have}, counted from 0; add one to [[attacks]]."
        )
    if attacks[index].get("link") != "sensor":
        raise ArgumentError("attack", "only one on the sensor link alone can be added to a log.")
    own = {key: value for key, value in attacks[index].items() if key not in ("learner", "observe")}
    plain = {"coding": {}, "links": {}, "steps": steps, "attacks": [own]}
    if devices := table.get("sensors"):
        plain["sensors"] = [{key: each[key] for key in ("name", "outputs")} for each in devices]
    if (own.get("start") or 0) >= steps:
        raise InputError(f"attacks.{index}.start", f"the log has only {count(steps, 'step')}.")
    return experiment_of(scenario.replace(plain))
