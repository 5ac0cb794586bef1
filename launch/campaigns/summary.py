"""From the trials of one cell to its row of cells.csv and its curves."""

from collections.abc import Mapping

import numpy as np

from launch.campaigns.columns import CELL_COLUMNS, STATUSES
from launch.campaigns.estimates import clopper_pearson, kaplan_meier, paired_p_value, roc
from sigmaloop.base.arrays import Array, Mask
from sigmaloop.spec.experiment import Experiment

CellFigures = dict[str, float | int | None]
Curves = dict[str, tuple[Array, Array]]

NEEDED = (
    "steps", "attack_start", "attacked_steps", "attacked_alarms", "baseline_alarms",
    "detection_delay", "baseline_delay", "stealth_time", "breach_time", "damage", "stealth_damage",
    "max_delta_e", "peak_statistic", "baseline_peak", "control_cost", "baseline_cost", "code_error",
    "code_identified", "rejected", "rejected_commands", "baseline_attacked_alarms",
)  # fmt: skip


def summarise(
    trials: Mapping[str, Array], experiment: Experiment, window: int | None
) -> tuple[CellFigures, Curves]:
    """`trials` has `status` and the `NEEDED` results."""
    ran = trials["status"] != STATUSES.index("failed")
    attacked = ~np.isnan(trials["attack_start"])
    row: CellFigures = dict.fromkeys(CELL_COLUMNS)
    row |= {
        "trials": len(ran),
        "failed": _count(~ran),
        "diverged": _count(trials["status"] == STATUSES.index("diverged")),
        "attacked": _count(attacked),
        "alarm_rate": _ratio(trials["attacked_alarms"][ran], trials["attacked_steps"][ran]),
        "baseline_alarm_rate": _ratio(trials["baseline_alarms"][ran], trials["steps"][ran]),
    }
    for name in ("control_cost", "baseline_cost"):
        row[f"{name}_mean"] = float(trials[name][ran].mean()) if ran.any() else None
        row[f"{name}_median"] = _quantile(trials[name][ran])
    if (guessed := ~np.isnan(trials["code_error"])).any():
        row["code_error_median"] = _quantile(trials["code_error"][guessed])
        row["code_identified"] = float(trials["code_identified"][guessed].mean())
    if not attacked.any():
        return row, {}

    row["baseline_alarm_rate"] = _ratio(
        trials["baseline_attacked_alarms"][ran], trials["attacked_steps"][ran]
    )
    row |= _detection(trials, attacked, _count(~ran), window) | _breaches(trials)
    for name in ("damage", "stealth_damage", "max_delta_e"):
        row[f"{name}_median"] = _quantile(trials[name][attacked])
    row["damage_p90"] = _quantile(trials["damage"][attacked], 0.9)
    times, curves = _times(trials, attacked, experiment.steps)
    peaks, quiet_peaks = _peaks(trials, experiment)
    false_alarms, detections, row["roc_area"] = roc(peaks[attacked], quiet_peaks[attacked])
    return row | times, curves | {"roc": (false_alarms, detections)}


def _peaks(trials: Mapping[str, Array], experiment: Experiment) -> tuple[Array, Array]:
    """The highest threshold at which each trial, and its twin, would still raise an alarm.

    A rejected packet or total silence raises one at any threshold. Leaving those out would draw
    encryption, whose forged packets never reach the detector, as the worst defence of all.
    """
    peak, quiet = trials["peak_statistic"], trials["baseline_peak"]
    certain = np.isnan(peak) & ~np.isnan(trials["detection_delay"])
    if experiment.estimator.link.alarm_on_rejected:
        certain |= trials["rejected"] + trials["rejected_commands"] > 0
    certain_in_twin = np.isnan(quiet) & ~np.isnan(trials["baseline_delay"])
    return np.where(certain, np.inf, peak), np.where(certain_in_twin, np.inf, quiet)


def _detection(
    trials: Mapping[str, Array], attacked: Mask, failed: int, window: int | None
) -> CellFigures:
    row: CellFigures = {}
    count = _count(attacked)
    detected = trials["detection_delay"] < (window or np.inf)
    by_chance = trials["baseline_delay"] < (window or np.inf)
    for name, hits in (("detection", _count(detected)), ("baseline", _count(by_chance))):
        # A failed trial might have gone either way, so each end of the interval assumes the worst.
        row[f"{name}_probability"] = hits / count
        row[f"{name}_low"] = float(clopper_pearson(hits, count + failed)[0])
        row[f"{name}_high"] = float(clopper_pearson(hits + failed, count + failed)[1])
    row["chance_p_value"] = paired_p_value(
        _count(detected & ~by_chance), _count(by_chance & ~detected)
    )
    return row


def _breaches(trials: Mapping[str, Array]) -> CellFigures:
    breach = trials["breach_time"]
    if not (count := _count(~np.isnan(breach))):
        return {"breaches": 0}
    in_time = _count(trials["detection_delay"] <= breach)
    low, high = clopper_pearson(in_time, count)
    return {
        "breaches": count,
        "breaches_detected": in_time / count,
        "breaches_detected_low": float(low),
        "breaches_detected_high": float(high),
        "breaches_baseline": _count(trials["baseline_delay"] <= breach) / count,
    }


def _times(trials: Mapping[str, Array], attacked: Mask, steps: int) -> tuple[CellFigures, Curves]:
    # A run that diverged unnoticed will never be noticed. Censoring it where it ended would credit
    # it with the later detections of the others, so it counts as unnoticed to the planned end.
    watched = steps - trials["attack_start"][attacked]
    row: CellFigures = {"horizon": int(watched.max())}
    curves: Curves = {}
    for name in ("detection_delay", "stealth_time"):
        survival = kaplan_meier(trials[name][attacked], watched)
        row[f"{name}_median"], row[f"{name}_low"], row[f"{name}_high"] = survival.median()
        row[f"{name}_censored"] = _count(np.isnan(trials[name][attacked]))
        curves[name] = survival.curve()
    # The twin of a diverged run was merely stopped, which says nothing of its later alarms.
    watched = (trials["steps"] - trials["attack_start"])[attacked]
    survival = kaplan_meier(trials["baseline_delay"][attacked], watched)
    row["baseline_delay_median"], curves["baseline_delay"] = survival.median()[0], survival.curve()
    return row, curves


def _count(mask: Mask) -> int:
    return int(np.count_nonzero(mask))


def _ratio(above: Array, below: Array) -> float | None:
    return float(above.sum() / below.sum()) if below.any() else None


def _quantile(values: Array, share: float = 0.5) -> float | None:
    return float(np.quantile(values, share)) if len(values) else None
