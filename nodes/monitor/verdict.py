"""A run in plain words: was the attack caught, and did the plant keep its limits?

The page, the printed results and the report all say this, from the summary alone. A summary may
be of a run's first steps, or from a release that kept fewer keys.
"""

from collections.abc import Iterator
from typing import NamedTuple

from nodes.monitor.recording.catch import LOUD, too_many
from nodes.monitor.recording.latency import too_fast
from sigmaloop.base.words import count
from sigmaloop.simulation.shutdown import UNPOWERED_STEPS
from sigmaloop.spec.component import Table

_LIMITS = {
    "safety": "the limits of [safety]",
    "normal-state": "ten times its normal size",
    "normal-error": "ten times its normal size",
}


class Headline(NamedTuple):
    tone: str  # calm, wary, bad or good, as the defender would feel
    title: str
    detail: str

    def __str__(self) -> str:
        return f"{self.title}. {self.detail}".rstrip()


def verdicts(summary: Table) -> tuple[Headline, Headline]:
    """On the attack, and on the plant."""
    if not summary["steps"]:
        return Headline("calm", "No attack to catch", ""), Headline("calm", "No step yet", "")
    attack = _on_the_attack(summary)
    if too_fast(summary):
        late = " Many deadlines were missed, so the alarms may tell of lateness alone."
        attack = Headline(attack.tone.replace("good", "wary"), attack.title, attack.detail + late)
    if summary.get("doubt") and not summary.get("device"):
        return attack._replace(tone=attack.tone.replace("good", "wary")), _in_doubt(summary)
    return attack, (_on_readings if summary.get("device") else _on_plant)(summary)


def _on_the_attack(summary: Table) -> Headline:
    """An alarm alone proves nothing, since false ones come with or without an attack."""
    steps = summary["steps"] if (trip := summary.get("trip_step")) is None else trip + 1
    alarms = f"{count(summary['alarms'], 'alarm')} in {count(steps, 'step')}"
    if (start := summary.get("attack_start")) is None:
        return Headline("calm", "No attack to catch", f"The loop by itself raised {alarms}.")
    twin = summary.get("baseline_alarms")
    detail = f"{alarms}{_yardstick(summary)}."
    if "caught_step" not in summary and twin is None:
        return Headline("calm", "Not known at this step", "This folder keeps only the totals.")
    if (step := summary.get("caught_step")) is not None:
        unsafe = summary["unsafe_step"]
        if unsafe is not None and start <= unsafe <= step:
            return Headline("wary", f"Caught too late, at step {step:,}", detail)
        return Headline("good", f"Caught at step {step:,}", detail + _loudest(summary))
    if "caught_step" not in summary and _caught_by_totals(summary):
        return Headline("wary", "Caught, at a step that was not kept", detail + _loudest(summary))
    if summary.get("device") and summary["trip_step"] is not None:
        return Headline("wary", "Tripped during the attack", detail)
    if (stealthy := summary.get("stealth_time")) is not None:
        detail += f" ‖Δz‖ passed M at step {start + stealthy:,}, but no detector sees ‖Δz‖."
        return Headline("wary", "Exposed, but not caught", detail)
    if damage := summary.get("max_delta_e"):
        detail += f" The attack has misled the estimator by as much as {_size(damage)}."
    return Headline("bad", "Not caught", detail)


def _yardstick(summary: Table) -> str:
    if summary.get("device"):
        return f", {summary['alarms_before_attack']:,} of them before the attack"
    twin = summary.get("baseline_alarms")
    return " so far" if twin is None else f", against {twin:,} in the attack-free twin"


def _loudness(summary: Table) -> float:
    """The first detector's peak in thresholds, if it stands far above the twin's too; else 0."""
    threshold = next(iter(summary.get("thresholds", {}).values()), 0)
    peak, twin = summary.get("peak_statistic") or 0, summary.get("baseline_peak") or 0
    return float(peak / threshold) if threshold > 0 and peak > LOUD * max(threshold, twin) else 0


def _loudest(summary: Table) -> str:
    loudness = 0 if summary.get("device") else _loudness(summary)
    return f" The loudest was {_size(loudness)} times the threshold." if loudness else ""


def _caught_by_totals(summary: Table) -> bool:
    alarms, twin = summary["attacked_alarms"], summary["baseline_attacked_alarms"]
    return bool(too_many(alarms, twin) or _loudness(summary))


def _in_doubt(summary: Table) -> Headline:
    """What the loop did may tell of its wrong model alone."""
    unsafe = summary.get("unsafe_step")
    passed = "" if unsafe is None else f" This run passed a limit at step {unsafe:,}."
    detail = f"The loop's model does not hold, since {summary['doubt']}.{passed}"
    return Headline("bad" if passed else "wary", "No verdict on the plant", detail)


def _on_plant(summary: Table) -> Headline:
    if "limits" not in summary:
        return Headline("wary", "Limits not checked", "This folder is from a release without them.")
    source, unsafe = summary["limits"]["source"], summary["unsafe_step"]
    watched = "The estimate's error" if source == "normal-error" else "The plant"
    deeds, trip = "".join(_deeds(summary)), summary["trip_step"]
    if unsafe is not None and trip is not None and unsafe > trip:
        detail = f"It was tripped at step {trip:,}, and passed a limit at step {unsafe:,}.{deeds}"
        return Headline("bad", "Past its limits in the shutdown", detail)
    if unsafe is not None:
        detail = f"{watched} first passed {_LIMITS[source]} at step {unsafe:,}."
        if summary["baseline_unsafe_step"] is not None and summary["attack_start"] is not None:
            detail += " The attack-free twin passes them too."
        return Headline("bad", "Past its limits", detail + deeds + _tripped(summary))
    if summary["status"] == "diverged":
        return Headline("bad", "Diverged", f"A state or its estimate grew without bound.{deeds}")
    if trip is None:
        detail = f"{watched} stayed within {_LIMITS[source]}.{deeds}"
        return Headline("calm", "Within its limits", detail)
    detail = f"Up to the trip, the plant stayed within {_LIMITS[source]}. {_afterwards(summary)}"
    if summary["baseline_trip_step"] is not None:
        return Headline("wary", f"Shut down by false alarms at step {trip:,}", detail + deeds)
    if "shutdown_limits" in summary and summary["status"] == "tripped":
        return Headline("good", f"Shut down safely at step {trip:,}", detail + deeds)
    return Headline("wary", f"Tripped at step {trip:,}", detail + deeds)


def _afterwards(summary: Table) -> str:
    if "shutdown_limits" in summary:
        steps = summary["steps"] - 1 - summary["trip_step"]
        return f"It kept its limits in {count(steps, 'step')} of shutdown too."
    if "unpowered_steps" not in summary:
        return "What it does next was not simulated."
    if (steps := summary["unpowered_steps"]) is None:
        return f"With no input it would keep them for {UNPOWERED_STEPS:,} more steps."
    return f"With no input it would pass them {count(steps, 'step')} later."


def _deeds(summary: Table) -> Iterator[str]:
    """What the loop did about its alarms."""
    if discarded := summary["discarded"]:
        yield f" {count(discarded, 'measurement')} discarded."
    for device in summary.get("sensors", ()):
        if (left := device.get("isolate_step")) is not None and left < summary["steps"]:
            back = summary["status"] != "running" and device["name"] not in summary["isolated"]
            yield f" {device['name']} was left out at step {left:,}{', and is back' * back}."
    if (halted := summary.get("halted_step")) is not None:
        waiting = ", but the plant has not tripped" * (summary["trip_step"] is None)
        yield f" The estimator fell silent at step {halted:,}{waiting}."


def _tripped(summary: Table) -> str:
    trip = summary["trip_step"]
    return "" if trip is None else f" It was tripped at step {trip:,}."


def _on_readings(summary: Table) -> Headline:
    limits, tripped = summary["limits"], _tripped(summary)
    if (unsafe := summary["unsafe_step"]) is not None:
        detail = f"A reading passed one at step {unsafe:,}.{tripped}"
        return Headline("bad", "Past its limits", detail)
    if all(each is None for each in (*limits["min"], *limits["max"])):
        return Headline("wary", "Not watched", f"No sensor shows a limit of [safety].{tripped}")
    detail = f"What no sensor reads is unknown.{tripped}"
    return Headline("calm", "The readings are within their limits", detail)


def _size(value: float) -> str:
    return f"{value:,.0f}" if 100 <= value < 1e9 else f"{value:.3g}"
