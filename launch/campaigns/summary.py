"""From the trials of one cell to its row of cells.csv and its curves."""

import statistics
from collections.abc import Mapping

import numpy as np

from launch.campaigns.columns import CELL_COLUMNS, LATER_RESULTS, STATUSES
from launch.campaigns.estimates import clopper_pearson, kaplan_meier, paired_p_value, roc
from sigmaloop.base.arrays import Array, Mask
from sigmaloop.spec.experiment import Experiment

CellFigures = dict[str, float | int | None]
Curves = dict[str, tuple[Array, Array]]

NEEDED = (
    "steps", "attack_start", "attacked_steps", "attacked_alarms", "baseline_alarms",
    "detection_delay", "baseline_delay", "stealth_time", "breach_time", "damage", "stealth_damage",
    "max_delta_e", "peak_statistic", "baseline_peak", "control_cost", "baseline_cost", "code_error",
    "code_identified", "rejected", "rejected_commands", "baseline_attacked_alarms", *LATER_RESULTS,
)  # fmt: skip


def summarise(
    trials: Mapping[str, Array], experiment: Experiment, window: int | None
) -> tuple[CellFigures, Curves]:
    """`trials` has `status` and the `NEEDED` results."""
    ran = trials["status"] != STATUSES.index("failed")
    attacked = ~np.isnan(trials["attack_start"])
    row: CellFigures = dict.fromkeys(CELL_COLUMNS) | _safety(trials, _count(~ran))
    # Only the limits are watched in a shutdown, so its steps count in no other figure.
    trials = {**trials, "steps": np.fmin(trials["steps"], trials["trip_step"] + 1)}
    row |= {
        "trials": len(ran),
        "failed": _count(~ran),
        "diverged": _count(trials["status"] == STATUSES.index("diverged")),
        "attacked": _count(attacked),
        "alarm_rate": _ratio(trials["attacked_alarms"][ran], trials["attacked_steps"][ran]),
        "baseline_alarm_rate": _ratio(trials["baseline_alarms"][ran], trials["steps"][ran]),
    }
    row |= _trips(trials, _count(~ran), experiment) | _running(trials, ran, experiment)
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
    # An attack that drives the plant away unnoticed will never be noticed. Censoring it there would
    # credit it with the later detections of the others, so it is a miss to the planned end. A plant
    # that diverges with no attack too, or that trips, only cuts the watch short.
    blameless = (trials["baseline_diverged"] == 1) | (trials["status"] == STATUSES.index("tripped"))
    watched = np.where(blameless, trials["steps"], experiment.steps) - trials["attack_start"]
    cut_short = blameless & (watched < (window or np.inf))
    row |= _detection(trials, watched, cut_short, _count(~ran), window) | _breaches(trials)
    for name in ("damage", "stealth_damage", "max_delta_e"):
        row[f"{name}_median"] = _quantile(trials[name][attacked])
    after_alarm = trials["damage_after_alarm"]
    row["damage_after_alarm_median"] = _quantile(after_alarm[~np.isnan(after_alarm)])
    row["damage_p90"] = _quantile(trials["damage"][attacked], 0.9)
    times, curves = _times(trials, attacked, watched[attacked])
    peaks, quiet_peaks = _peaks(trials, experiment)
    false_alarms, detections, row["roc_area"] = roc(peaks[attacked], quiet_peaks[attacked])
    return row | times, curves | {"roc": (false_alarms, detections)}


def _peaks(trials: Mapping[str, Array], experiment: Experiment) -> tuple[Array, Array]:
    """The highest threshold at which each trial, and its twin, would still raise an alarm.

    A link's alarm, at a rejected packet or a silence, comes at any threshold. Leaving those out
    would draw encryption, whose forged packets never reach the detector, as the worst defence.
    """
    peak, quiet = trials["peak_statistic"], trials["baseline_peak"]
    certain, certain_in_twin = trials["link_alarms"] > 0, trials["baseline_link_alarms"] > 0
    # A block of an earlier release has no such counts, but still shows silence and rejections.
    uncounted = np.isnan(trials["link_alarms"])
    certain |= uncounted & np.isnan(peak) & ~np.isnan(trials["detection_delay"])
    certain_in_twin |= uncounted & np.isnan(quiet) & ~np.isnan(trials["baseline_delay"])
    if experiment.estimator.link.alarm_on_rejected:
        certain |= uncounted & (trials["rejected"] + trials["rejected_commands"] > 0)
    return np.where(certain, np.inf, peak), np.where(certain_in_twin, np.inf, quiet)


def _detection(
    trials: Mapping[str, Array], watched: Array, cut_short: Mask, failed: int, window: int | None
) -> CellFigures:
    row: CellFigures = {}
    attacked = ~np.isnan(watched)
    count, alarmed = _count(attacked), {}
    for name, delay in (
        ("detection", trials["detection_delay"]),
        ("baseline", trials["baseline_delay"]),
    ):
        alarmed[name] = delay < (window or np.inf)
        hits, censored = _count(alarmed[name]), _count(cut_short & ~alarmed[name])
        row[f"{name}_probability"] = hits / count
        if censored:
            counted = np.where(alarmed[name], delay, np.nan)
            survival = kaplan_meier(counted[attacked], watched[attacked])
            row[f"{name}_probability"] = 1 - float(survival.share.min(initial=1))
        # A failed or censored trial might have gone either way, so each end assumes the worst.
        row[f"{name}_low"] = float(clopper_pearson(hits, count + failed)[0])
        row[f"{name}_high"] = float(clopper_pearson(hits + failed + censored, count + failed)[1])
    detected, by_chance = alarmed["detection"], alarmed["baseline"]
    row["chance_p_value"] = paired_p_value(
        _count(detected & ~by_chance), _count(by_chance & ~detected)
    )
    return row


def _safety(trials: Mapping[str, Array], failed: int) -> CellFigures:
    """Over the trials that have these results: one of an earlier release has not."""
    known = ~np.isnan(trials["unsafe_steps"])
    if not (count := _count(known)):
        return {}
    step, steps = trials["unsafe_step"][known], trials["steps"][known]
    unsafe = ~np.isnan(step)
    alarmed = (trials["attack_start"] + trials["detection_delay"])[known] <= step
    since_attack = step >= trials["attack_start"][known]
    return {
        "unsafe_probability": _count(unsafe) / count,
        "unsafe_low": float(clopper_pearson(_count(unsafe), count + failed)[0]),
        "unsafe_high": float(clopper_pearson(_count(unsafe) + failed, count + failed)[1]),
        "baseline_unsafe_probability": _count(~np.isnan(trials["baseline_unsafe_step"])) / count,
        "unsafe_before_alarm": _count(since_attack & ~alarmed) / count,
        "unsafe_step_median": statistics.median_low(map(int, step[unsafe]))
        if unsafe.any()
        else None,
        "unsafe_rate": _ratio(trials["unsafe_steps"][known], steps),
        "baseline_unsafe_rate": _ratio(trials["baseline_unsafe_steps"][known], steps),
        "baseline_diverged_trials": _count(trials["baseline_diverged"] == 1),
    }


def _trips(trials: Mapping[str, Array], failed: int, experiment: Experiment) -> CellFigures:
    """What a scenario has no means of doing is left empty."""
    row: CellFigures = {}
    ran, actuator = ~np.isnan(trials["steps"]), experiment.estimator.actuator
    if any(link.converter for link in experiment.links.values()):
        clipped = np.fmax(trials["clipped"], trials["clipped_commands"])
        row["clipped_rate"] = _ratio(clipped[ran], trials["steps"][ran])
    if not ((actuator.trip or actuator.watchdog) and ran.any()):
        return row
    count, tripped = _count(ran), _count(~np.isnan(trials["trip_step"]))
    spurious = ~np.isnan(trials["baseline_trip_step"])
    delays = trials["trip_step"] - trials["attack_start"]
    delays = delays[delays >= 0]
    return row | {
        "trip_probability": tripped / count,
        "trip_low": float(clopper_pearson(tripped, count + failed)[0]),
        "trip_high": float(clopper_pearson(tripped + failed, count + failed)[1]),
        "trip_delay_median": statistics.median_low(map(int, delays)) if len(delays) else None,
        "spurious_trip_probability": _count(spurious) / count,
        "spurious_trip_rate": _ratio(
            spurious[ran], np.fmin(trials["steps"], trials["baseline_trip_step"] + 1)[ran]
        ),
    }


def _running(trials: Mapping[str, Array], ran: Mask, experiment: Experiment) -> CellFigures:
    """A run kept running if it reached its last step, and passed no limit on the way."""
    if not ran.any():
        return {}
    kept = (trials["status"] == STATUSES.index("completed")) & np.isnan(trials["unsafe_step"])
    row: CellFigures = {"kept_running": float(kept[ran].mean())}
    if not experiment.estimator.bank:
        return row
    row["blamed_probability"] = float(np.isfinite(trials["blamed_step"][ran]).mean())
    delays = (trials["named_step"] - trials["attack_start"])[np.isfinite(trials["attack_start"])]
    if len(delays):
        row["named_probability"] = float(np.isfinite(delays).mean())
    if found := list(map(int, delays[np.isfinite(delays)])):
        row["named_delay_median"] = statistics.median_low(found)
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


def _times(
    trials: Mapping[str, Array], attacked: Mask, watched: Array
) -> tuple[CellFigures, Curves]:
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
