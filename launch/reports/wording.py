"""Numbers as a reader sees them. Rounding never turns "almost all" into "all"."""

import contextlib
import math
from collections.abc import Iterator, Sequence
from pathlib import Path

from launch.campaigns.folder import scenario_path
from sigmaloop.spec.component import Table
from sigmaloop.theory.limits import SOURCE_WORDS

ABSENT = "–"
_MOST_LIMITS = 4  # that are spelt out


def label(value: object) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value)


def number(value: float | None) -> str:
    if value is None:
        return ABSENT
    if isinstance(value, int) or 999.5 <= abs(value) < 1e6:
        return f"{value:,.0f}"
    return f"{value:#.3g}".rstrip(".") if value else "0"


def percent(share: float | None) -> str:
    if share is None:
        return ABSENT
    if share in (0, 1):
        return f"{share:.0%}"
    if share < 0.00995:  # false-alarm rates are this small, and need two digits
        return "<0.001%" if share < 1e-5 else f"{100 * share:#.2g}%"
    return ">99.9%" if share > 0.999 else f"{share:.1%}"


def interval(low: float, high: float) -> str:
    return f"{percent(low).rstrip('%')}–{percent(high)}"


def median_time(cell: Table, name: str) -> str:
    """A median past the end of the run is known only to be no shorter than what was watched."""
    if cell["horizon"] is None:
        return ABSENT
    median = cell[f"{name}_median"]
    return f"≥ {cell['horizon']:,}" if median is None else f"{median:,}"


def window(steps: int | None) -> str:
    if steps is None:
        return "at any time from the attack's first step"
    return f"in the attack's first {steps:,} steps" if steps > 1 else "at the attack's first step"


def safety(summary: Table) -> Iterator[tuple[str, str]]:
    """When and how often a run and its twin were outside the limits. Older runs do not say."""
    if "limits" not in summary:
        return

    def outside(prefix: str) -> str:
        if (first := summary[f"{prefix}unsafe_step"]) is None:
            return "never"
        return f"on {summary[f'{prefix}unsafe_steps']:,} steps, first at step {first:,}"

    yield "past limits", f"{outside('')} (the twin: {outside('baseline_')})"
    yield "limits", SOURCE_WORDS[summary["limits"]["source"]]


def response(summary: Table) -> Iterator[tuple[str, str]]:
    """What the loop did about its alarms, and what its converters lost."""
    if (step := summary.get("trip_step")) is not None:
        start, twin = summary["attack_start"], summary.get("baseline_trip_step")
        since = (
            "" if start is None or step < start else f", {step - start:,} after the attack began"
        )
        spurious = "" if twin is None else f"; it is spurious, as the twin trips at step {twin:,}"
        yield "trip", f"at step {step:,}{since}{spurious}"
    if summary.get("discarded"):
        yield "discarded", f"{summary['discarded']:,} measurements"
    if summary.get("clipped") or summary.get("clipped_commands"):
        yield (
            "clipped",
            f"{summary['clipped']:,} measurements, {summary['clipped_commands']:,} commands",
        )


def on_device(summary: Table) -> Iterator[tuple[str, str]]:
    """What can be known of a run round a device."""
    yield "alarms", f"{summary['alarms']:,}"
    if confirmation := summary.get("safe_input"):
        yield (
            "safe input",
            f"written, and {confirmation}" + " but not read back" * (confirmation != "read back"),
        )
    pairs = zip(summary["limits"]["min"], summary["limits"]["max"], strict=True)
    watched = [
        f"y_{index} from {label(-math.inf if low is None else low)} to "
        f"{label(math.inf if high is None else high)}"
        for index, (low, high) in enumerate(pairs)
        if (low, high) != (None, None)
    ]
    if (first := summary["unsafe_step"]) is not None:
        yield "past limits", f"on {summary['unsafe_steps']:,} steps, first at step {first:,}"
    elif watched:
        yield "past limits", "in no reading; what no sensor reads is unknown"
    cure = "none is watched, as no sensor shows one; give modbus.outputs.min and max"
    yield (
        "limits",
        ", ".join(watched[:_MOST_LIMITS]) + ", …" * (len(watched) > _MOST_LIMITS) or cure,
    )
    yield from response(summary)
    if (start := summary["attack_start"]) is not None:
        alarmed = f"{summary['attacked_alarms']:,} of {summary['attacked_steps']:,} steps"
        before = f"{summary['alarms_before_attack']:,} in the {start:,} before"
        yield "attack", f"from step {start:,}; alarms on {alarmed} ({before})"
        delay = summary["detection_delay"]
        yield "first alarm", "none" if delay is None else f"after {delay:,} steps"
    if summary["unread"]:
        yield "unread", f"{summary['unread']:,} samples, which the device did not give in time"


def cut_short(cells: Sequence[Table]) -> Iterator[str]:
    if count := sum(cell["baseline_diverged_trials"] or 0 for cell in cells):
        yield (
            f"In {count:,} trials the plant diverged with no attack to blame, as its twin did. "
            "They are censored where they end: detection and times cover only the steps watched."
        )


def unsafe(cells: Sequence[Table], folder: Path) -> str:
    """What a campaign's unsafe trials passed, and how many of their twins did."""
    given = {_has_safety(scenario_path(folder, cell["cell"])) for cell in cells}
    limits = "the limits of [safety]" + ", or else ten times the normal size" * (False in given)
    if True not in given:
        limits = "ten times the normal size, as there is no [safety]"
    twins = max((cell["baseline_unsafe_probability"] or 0 for cell in cells), default=0)
    return f"trials past {limits}; with no attack, {f'up to {percent(twins)}' if twins else 'none'}"


def _has_safety(scenario: Path) -> bool:
    with contextlib.suppress(OSError):
        return b"\n[safety]\n" in scenario.read_bytes()
    return False
