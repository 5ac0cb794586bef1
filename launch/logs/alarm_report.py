"""The alarms over a log, as data and as text."""

from collections.abc import Iterator

import numpy as np

from launch.logs.scores import episodes, scores
from sigmaloop.analysis.plant_time import steps_in_words
from sigmaloop.analysis.prose import TextTable, bullets, figure, percent, prose, table
from sigmaloop.base.arrays import AnyArray, Array
from sigmaloop.base.words import count
from sigmaloop.logs.detection import Detection, nominal_rate
from sigmaloop.spec.component import Table

FORMAT = 1
_LOUDEST = 10  # episodes in the terminal


def summary_of(found: Detection, labels: Array | None) -> Table:
    detectors, tested = (
        found.experiment.estimator.detectors,
        np.isfinite(found.replay.statistics[:, 0]),
    )
    summary: Table = {
        "format": FORMAT, "log": found.log.source, "rows": len(found.log.steps),
        "steps": found.log.length, "dt": found.log.dt, "detector": detectors[0].kind,
        "threshold": float(detectors[0].attributes["threshold"]), "normal_log": found.normal,
        "alarms": int(found.alarm.sum()),
        "alarm_rate": float(found.alarm.sum() / max(tested.sum(), 1)),
        "nominal_false_alarm_rate": nominal_rate(found.experiment),
        "normal_false_alarm_rate": found.unseen_rate, "false_alarm_rate": found.unseen_rate,
        "added_attack": None, "episodes": episodes(found),
    }  # fmt: skip
    if added := found.added:
        caused = added.active & found.alarm & ~added.untouched
        summary["added_attack"] = {
            "kind": added.kind, "steps": int(added.active.sum()),
            "alarms": int(found.alarm[added.active].sum()),
            "alarms_without": int(added.untouched[added.active].sum()),
            "delay": int(caused.argmax() - added.active.argmax()) if caused.any() else None,
        }  # fmt: skip
    summary |= {} if labels is None else scores(found, labels)
    return summary | {"notes": found.log.notes, "warnings": found.log.warnings}


def trace_of(found: Detection, labels: Array | None) -> dict[str, AnyArray]:
    """With an entry for each row of the log. One that could not be used has no statistic."""
    log, kinds = found.log, [each.kind for each in found.experiment.estimator.detectors]
    steps, used = log.steps, log.steps >= 0
    statistics = np.where(used[:, None], found.replay.statistics[steps], np.nan)
    trace: dict[str, AnyArray] = {
        "row": np.arange(len(steps)), "time": np.array(log.moments(log.clock.seconds), object),
        "statistic": statistics[:, 0], "alarm": (found.alarm[steps] & used).astype(int),
    }  # fmt: skip
    for index, kind in enumerate(kinds if len(kinds) > 1 else ()):
        name = kind if kinds.count(kind) == 1 else f"{kind}_{index}"
        trace[f"statistic_{name}"] = statistics[:, index]
        trace[f"alarm_{name}"] = (found.replay.alarms[steps, index] & used).astype(int)
    if labels is not None:
        trace["label"] = np.where(used, labels[steps], np.nan)
    if found.added:
        trace["attacked"] = (found.added.active[steps] & used).astype(int)
    return trace


def headline(summary: Table) -> str:
    if added := summary["added_attack"]:
        alarms = (
            f"{added['alarms']:,} of its {count(added['steps'], 'step')} alarm, against "
            f"{added['alarms_without']:,} without it"
        )
        if not is_seen(added):
            return f"The added {added['kind']} attack would not have stood out: {alarms}."
        after = steps_in_words(added["delay"], summary["dt"])
        return (
            f"The added {added['kind']} attack would have been seen, first after {after}: {alarms}."
        )
    if attacks := summary.get("attacks"):
        seen = sum(each["seen"] for each in attacks)
        return (
            f"{seen} of {count(len(attacks), 'labelled attack')} stood out from the false alarms. "
            f"{percent(summary['detection_rate'])} of the attacked steps alarmed."
        )
    return (
        f"{count(summary['alarms'], 'step')} of {summary['steps']:,} alarm "
        f"({percent(summary['alarm_rate'])}), in {count(len(summary['episodes']), 'episode')}."
    )


def is_seen(added: Table) -> bool:
    """Some alarm comes by chance in any long attack, so there must be clearly more."""
    return bool(added["alarms"] > 2 * added["alarms_without"] + 2)


def facts(summary: Table) -> Iterator[str]:
    where = (
        {"on this log's steps with no attack": summary["false_alarm_rate"]}
        if "attacks" in summary
        else {}
    )
    where["on normal data that set no threshold"] = summary["normal_false_alarm_rate"]
    rates = [
        f"{percent(rate)} measured {place}" for place, rate in where.items() if rate is not None
    ]
    rates = rates or [f"{percent(summary['alarm_rate'])} measured, if this log has no attack"]
    nominal, threshold = percent(summary["nominal_false_alarm_rate"]), figure(summary["threshold"])
    yield f"False alarms: {', and '.join(rates)}, against {nominal} nominal."
    source = (
        f"was set from {summary['normal_log']}" if summary["normal_log"] else "is the scenario's"
    )
    yield f"The {summary['detector']} detector's threshold of {threshold} {source}."
    if summary.get("score") is not None:
        score, area = summary["score"], summary["roc_area"]
        yield f"The BATADAL score is {score:.3f}, and the area under the ROC {area:.3f}."
    if summary["added_attack"]:
        yield (
            "The loop's reaction is missing: the log's inputs and its plant did not answer the "
            "attack, as real ones would. The attacker was taken to know any code."
        )


def attack_table(summary: Table) -> TextTable:
    def delay(attack: Table) -> str:
        if attack["delay"] is None:
            return "no alarm"
        return steps_in_words(attack["delay"], summary["dt"]) + ", maybe by chance" * (
            not attack["seen"]
        )

    rows = [[each["start"], each["end"], delay(each)] for each in summary.get("attacks", ())]
    return ["attack from", "to", "first alarm after"], rows


def episode_table(summary: Table, most: int) -> TextTable:
    """The loudest, in the order of time."""
    loudest = sorted(summary["episodes"], key=lambda each: -each["peak"])[:most]
    rows = [
        [
            each["start"],
            each["end"],
            ", ".join(each["signals"]),
            f"{each['alarms']:,}",
            figure(each["peak"]),
        ]
        for each in sorted(loudest, key=lambda each: each["step"])
    ]
    return ["alarms from", "to", "caused by", "steps", "peak ÷ threshold"], rows


def text(summary: Table) -> str:
    lines = [*prose(headline(summary)), *bullets(facts(summary))]
    for header, rows in (attack_table(summary), episode_table(summary, _LOUDEST)):
        lines += ["", *table(header, rows, 2 * _LOUDEST)] * bool(rows)
    if (more := len(summary["episodes"]) - _LOUDEST) > 0:
        lines.append(f"  and {count(more, 'quieter episode')}")
    return "\n".join(lines)
