"""The columns of trials.csv and cells.csv, and how a value is written in them."""

import csv
import io
import re
from collections.abc import Iterable, Iterator

import numpy as np

from sigmaloop.base.arrays import AnyArray
from sigmaloop.simulation.scores import WHOLE_NUMBERS

STATUSES = ("completed", "diverged", "failed", "tripped")

# A run's summary.json has the same fields.
FIRST_RESULTS = (
    "steps", "alarms", "stealth_time", "max_delta_z", "max_delta_e", "code_error",
    "code_identified", "attack_start", "attacked_steps", "attacked_alarms", "detection_delay",
    "breach_time", "damage", "stealth_damage", "peak_statistic", "control_cost", "baseline_alarms",
    "baseline_delay", "baseline_peak", "baseline_cost", "missing", "rejected", "duplicates",
    "missing_commands", "rejected_commands", "baseline_attacked_alarms",
)  # fmt: skip
# A block that an earlier release stored lacks these. They come last, so it only needs padding.
LATER_RESULTS = (
    "unsafe_step", "unsafe_steps", "baseline_unsafe_step", "baseline_unsafe_steps", "link_alarms",
    "baseline_link_alarms", "baseline_diverged", "trip_step", "baseline_trip_step",
    "damage_after_alarm", "discarded", "clipped", "clipped_commands", "isolate_step", "named_step",
    "blamed_step",
)  # fmt: skip
RESULTS = (*FIRST_RESULTS, *LATER_RESULTS)
WHOLE_RESULTS = frozenset({*WHOLE_NUMBERS, "code_identified"})
TRIAL_COLUMNS = ("seed", "status", *FIRST_RESULTS, "error", *LATER_RESULTS, "isolated")
TEXT_COLUMNS = ("status", "error", "isolated")

FIRST_CELL_COLUMNS = (
    "trials", "failed", "diverged", "attacked",
    "detection_probability", "detection_low", "detection_high",
    "baseline_probability", "baseline_low", "baseline_high", "chance_p_value",
    "alarm_rate", "baseline_alarm_rate", "roc_area", "horizon",
    "detection_delay_median", "detection_delay_low", "detection_delay_high",
    "detection_delay_censored", "baseline_delay_median",
    "stealth_time_median", "stealth_time_low", "stealth_time_high", "stealth_time_censored",
    "damage_median", "damage_p90", "stealth_damage_median", "max_delta_e_median",
    "breaches", "breaches_detected", "breaches_detected_low", "breaches_detected_high",
    "breaches_baseline", "control_cost_mean", "control_cost_median", "baseline_cost_mean",
    "baseline_cost_median", "code_error_median", "code_identified",
)  # fmt: skip
LATER_CELL_COLUMNS = (
    "unsafe_probability", "unsafe_low", "unsafe_high", "baseline_unsafe_probability",
    "unsafe_before_alarm", "unsafe_step_median", "unsafe_rate", "baseline_unsafe_rate",
    "baseline_diverged_trials", "trip_probability", "trip_low", "trip_high", "trip_delay_median",
    "spurious_trip_probability", "spurious_trip_rate", "damage_after_alarm_median", "clipped_rate",
    "kept_running", "named_probability", "named_delay_median", "blamed_probability",
)  # fmt: skip
CELL_COLUMNS = (*FIRST_CELL_COLUMNS, *LATER_CELL_COLUMNS)
# These are empty in an earlier folder.
LATER_COLUMNS = frozenset({*LATER_RESULTS, "isolated", *LATER_CELL_COLUMNS})
WHOLE_CELL_COLUMNS = frozenset(
    name
    for name in CELL_COLUMNS
    if name in ("trials", "failed", "diverged", "attacked", "horizon", "breaches")
    or name.startswith(("detection_delay", "baseline_delay", "stealth_time"))
    or name in ("unsafe_step_median", "baseline_diverged_trials", "trip_delay_median")
    or name == "named_delay_median"
)

RESERVED = frozenset({"cell", *TRIAL_COLUMNS, *CELL_COLUMNS})

_CONTROL_CHARACTERS = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff]")
_FORMULA_STARTS = ("=", "+", "-", "@", "＝", "＋", "－", "＠")


def one_line(text: str) -> str:
    return _CONTROL_CHARACTERS.sub(" ", text)


def csv_line(values: Iterable[object]) -> str:
    """One row. None is left empty, and text that a spreadsheet would run gets an apostrophe."""
    line = io.StringIO()
    csv.writer(line, lineterminator="\n").writerow(map(_inert, values))
    return line.getvalue()


def number_texts(values: AnyArray, *, whole: bool) -> Iterator[str]:
    """Digits that read back to the same bits, and nothing for NaN."""
    absent = np.isnan(values)
    numbers = np.where(absent, 0, values).astype(np.int64) if whole else values
    texts = map(repr, numbers.tolist())
    if not absent.any():
        return texts
    return ("" if gone else text for gone, text in zip(absent.tolist(), texts, strict=True))


def _inert(value: object) -> object:
    if not isinstance(value, str):
        return value
    # Where the list separator is a semicolon, a spreadsheet begins a new cell after each.
    return ";".join(
        f"'{part}" if part.lstrip(' \t\r\n"').startswith(_FORMULA_STARTS) else part
        for part in value.split(";")
    )
