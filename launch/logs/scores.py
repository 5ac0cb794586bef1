"""A detector's alarms as episodes, and its score against a log's labels."""

import numpy as np
from scipy.special import bdtrc

from launch.campaigns.estimates import roc
from sigmaloop.base.arrays import Array, Counts, Mask
from sigmaloop.base.errors import ArgumentError
from sigmaloop.logs.detection import Detection, nominal_rate
from sigmaloop.logs.reading.log import Log
from sigmaloop.spec.component import Table

_SAME_EPISODE = 3  # quiet steps between two alarms
_CAUSES, _LEAST_SHARE = 3, 0.3  # of the largest cause


def stretches(flags: Mask, bridged: int = 0) -> Counts:
    """A row for each run of True, with its first step and the one after its last."""
    at = np.flatnonzero(flags)
    breaks = np.flatnonzero(np.diff(at) > bridged + 1)
    return np.column_stack([np.append(at[:1], at[breaks + 1]), np.append(at[breaks], at[-1:]) + 1])


def excess(found: Detection) -> Array:
    """Each step's largest statistic, as a share of its threshold."""
    thresholds = [each.attributes["threshold"] for each in found.experiment.estimator.detectors]
    return np.asarray(
        np.fmax.reduce(found.replay.statistics / np.maximum(thresholds, 1e-300), axis=1)
    )


def episodes(found: Detection) -> list[Table]:
    """An output is a cause by how far zᵀS⁻¹z would fall if that output alone were put right."""
    precision, spans = (
        np.linalg.inv(found.experiment.model.S),
        stretches(found.alarm, _SAME_EPISODE),
    )
    peaks, names, listed = np.nan_to_num(excess(found)), found.scenario.plant.outputs, []
    memory = max(each.attributes.get("window", 1) for each in found.experiment.estimator.detectors)
    ends = (found.log.moments(found.log.seconds[at]) for at in (spans[:, 0], spans[:, 1] - 1))
    for (first, stop), began, ended in zip(spans.tolist(), *ends, strict=True):
        z = np.nan_to_num(found.replay.z[max(first + 1 - memory, 0) : stop])
        blame = ((z @ precision) ** 2).sum(axis=0) / np.diag(precision)
        worst = [
            at for at in np.argsort(-blame)[:_CAUSES] if blame[at] > _LEAST_SHARE * blame.max()
        ]
        listed.append({
            "start": began, "end": ended, "step": first,
            "alarms": int(found.alarm[first:stop].sum()),
            "peak": float(peaks[first:stop].max()), "signals": [names[at] for at in worst],
        })  # fmt: skip
    return listed


def labels_of(log: Log, column: str | int) -> Array:
    """1 for an attack and 0 for none, with NaN where the log does not say."""
    places = log.places(column, "labels")
    if len(places) != 1 or not np.isfinite(numbers := log.columns[places[0]].numbers).any():
        raise ArgumentError("labels", "name one column, with 1 for an attack and 0 for none.")
    labels, known = np.full(log.length, np.nan), (log.steps >= 0) & (numbers >= 0)
    np.fmax.at(labels, log.steps[known], numbers[known] > 0)
    if unknown := int(((log.steps >= 0) & ~known).sum()):
        log.warnings.append(f"{unknown:,} labels are negative or unreadable, and were not scored.")
    return labels


def scores(found: Detection, labels: Array) -> Table:
    """`score` is that of the BATADAL contest (Taormina et al., 2018)."""
    alarm, attacked, quiet = found.alarm, labels == 1, labels == 0
    known = np.flatnonzero(np.isfinite(labels))  # a gap does not split an attack in two
    usual = max(alarm[quiet].mean() if quiet.any() else 0, nominal_rate(found.experiment))
    attacks: list[Table] = []
    for first, last in known[stretches(attacked[known]) - np.arange(2)].tolist():
        own, log = alarm[first : last + 1], found.log
        delay = int(own.argmax()) if own.any() else None
        began, ended = log.moments(log.seconds[[first, last]])
        attacks.append({"start": began, "end": ended, "steps": len(own), "delay": delay})
        attacks[-1] |= {"alarms": int(own.sum()), "seen": _stands_out(own, usual)}
    result: Table = dict.fromkeys(("detection_rate", "score", "roc_area", "roc"))
    result |= {
        "attacks": attacks,
        "false_alarm_rate": float(alarm[quiet].mean()) if quiet.any() else None,
    }
    if attacked.any():
        result["detection_rate"] = float(alarm[attacked].mean())
    if attacked.any() and quiet.any():
        lateness = np.mean(
            [1 if each["delay"] is None else each["delay"] / each["steps"] for each in attacks]
        )
        balanced = (result["detection_rate"] + 1 - result["false_alarm_rate"]) / 2
        false, true, area = roc(excess(found)[attacked], excess(found)[quiet])
        curve = {"false_alarm_rate": false.tolist(), "detection_rate": true.tolist()}
        result |= {"score": float(1 - lateness + balanced) / 2, "roc_area": area, "roc": curve}
    return result


def _stands_out(alarms: Mask, usual: float) -> bool:
    """Some alarm comes by chance in any long attack, and false ones come in bursts."""
    count = int(alarms.sum())
    return bool(count > 3 * usual * len(alarms) and bdtrc(count - 1, len(alarms), usual) <= 0.02)
