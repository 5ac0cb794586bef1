"""A single run's report, whether the run finished or not."""

import contextlib
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from launch.engines.results import RunResult
from launch.reports.page import Page, house_style
from launch.reports.run_figures import run_figures
from launch.reports.traces import read_thinned
from launch.reports.wording import number, on_device, response, safety
from nodes.monitor.recording.folder import SCENARIO, TRACE
from nodes.monitor.recording.latency import too_fast
from sigmaloop.base.errors import InputError
from sigmaloop.scenario.files import read_toml
from sigmaloop.spec.component import Table

_DRAWN = {"step", "xhat_0", "statistic", "alarm", "attacked"}
_SIMULATED = {"x_0", "delta_z", "delta_e"}


def write_run_report(result: RunResult) -> Path:
    folder, summary = result.folder, result.summary
    trace = read_thinned(folder / TRACE)
    needed = _DRAWN | ({"y_0"} if summary.get("device") else _SIMULATED)
    if trace.rows and (lacking := sorted(needed - trace.low.keys())):
        raise InputError("", f"{folder / TRACE} has no column {lacking[0]}; run it again.")
    scenario = _plain_scenario(folder / SCENARIO)
    bound = _finite(_table(scenario, "detector").get("residual_bound"))
    threshold = _finite(next(iter(_table(summary, "thresholds").values()), None))
    page = Page(folder, str(scenario.get("title") or "A run"))
    if summary.get("status") == "aborted":
        page.paragraph(f"The run did not finish: {summary.get('reason', 'it stopped.')}", "notice")
    if summary.get("status") == "diverged":
        page.paragraph("The plant diverged, so the run ended early.", "notice")
    if summary.get("status") == "tripped":
        page.paragraph("The plant was tripped, so the run ended there.", "notice")
    # A killed run leaves a summary from before its last rows, whose zeros would mislead.
    if summary.get("steps") != trace.rows:
        page.paragraph(
            f"The trace has {trace.rows:,} whole rows, and the summary covers "
            f"{summary.get('steps')} steps.",
            "notice",
        )
    try:
        for warning in filter(None, (too_fast(summary), *summary.get("warnings", ()))):
            page.paragraph(warning[0].upper() + warning[1:], "notice")
        page.facts(_facts(summary))
    except (TypeError, ValueError, AttributeError, KeyError):
        raise InputError("", f"{folder} has a damaged summary.json; run it again.") from None
    if trace.rows:
        with house_style():
            for exhibit in run_figures(
                trace, bound, threshold, _signal_names(scenario), _limits(summary)
            ):
                page.exhibit(exhibit)
    else:
        page.paragraph("No step was recorded, so there is nothing to draw.")
    page.listing("The scenario", folder / SCENARIO)
    return page.write()


def _plain_scenario(path: Path) -> Table:
    """Read as plain TOML: building the scenario could need a plug-in that is not at hand."""
    with contextlib.suppress(InputError):
        return read_toml(path, "scenario")
    return {}


def _table(parent: Table, key: str) -> Table:
    table = parent.get(key)
    return table if isinstance(table, dict) else {}


def _finite(value: Any) -> float | None:
    with contextlib.suppress(TypeError, ValueError, OverflowError):
        return float(value) if math.isfinite(value) else None
    return None


def _limits(summary: Table) -> dict[str, list[float]]:
    """The finite limits of each state's column."""
    limits = _table(summary, "limits")
    sides = [limits.get(side) for side in ("min", "max")]
    if limits.get("source") == "normal-error" or not all(isinstance(each, list) for each in sides):
        return {}
    return {
        f"{'y' if summary.get('device') else 'x'}_{index}": [
            level for level in map(_finite, pair) if level is not None
        ]
        for index, pair in enumerate(zip(limits["min"], limits["max"], strict=False))
    }


def _signal_names(scenario: Table) -> dict[str, str]:
    """The plant's name for each column of the trace that has one."""
    plant = _table(scenario, "plant")
    names: dict[str, str] = {}
    keys = {"x": "states", "y": "outputs", "u": "inputs"}
    # A code mixes the outputs, so what it sends has neither their names nor their units.
    if _table(scenario, "coding").get("kind", "none") == "none":
        keys["sent"] = "outputs"
    for signal, key in keys.items():
        if isinstance(labels := plant.get(key), list):
            names |= {f"{signal}_{index}": str(label) for index, label in enumerate(labels)}
    return names


def _facts(summary: Table) -> Iterator[tuple[str, str]]:
    def shown(key: str) -> str:
        return number(summary.get(key))

    def after(key: str) -> str:
        return "never" if summary.get(key) is None else f"{shown(key)} steps after the attack began"

    seed = f", seed {summary['seed']}" if "seed" in summary else ""
    yield "status", f"{summary.get('status')} after {shown('steps')} steps{seed}"
    if summary.get("device"):
        yield from on_device(summary)
    elif summary.get("steps"):
        yield "alarms", f"{shown('alarms')}, and {shown('baseline_alarms')} in the attack-free twin"
        yield (
            "control cost",
            f"{shown('control_cost')} a step, and {shown('baseline_cost')} in the twin",
        )
        yield from safety(summary)
        yield from response(summary)
    if summary.get("attack_start") is not None and not summary.get("device"):
        alarmed = f"alarms on {shown('attacked_alarms')} of its {shown('attacked_steps')} steps"
        yield "attack", f"from step {shown('attack_start')}, with {alarmed}"
        yield "first alarm", after("detection_delay")
        yield "the twin's first alarm", after("baseline_delay")
        yield "‖Δz‖ passed M", after("stealth_time")
        yield "breach", after("breach_time")
        yield (
            "damage ‖Δe‖",
            f"{shown('damage')} before the first alarm, {shown('damage_after_alarm')} after it, "
            f"{shown('stealth_damage')} while stealthy",
        )
        yield "largest", f"‖Δz‖ = {shown('max_delta_z')}, ‖Δe‖ = {shown('max_delta_e')}"
    if summary.get("code_error") is not None:
        unsure = "" if summary.get("code_identified") else " (it did not identify Σ, so Σ̂ = I)"
        yield "attacker's error in Σ", shown("code_error") + unsure
    for link, suffix in (("measurements", ""), ("commands", "_commands")):
        missing, rejected = f"missing{suffix}", f"rejected{suffix}"
        if summary.get(missing) or summary.get(rejected):
            yield link, f"{shown(missing)} missing, {shown(rejected)} rejected"
    if versions := summary.get("versions"):
        yield "made with", ", ".join(f"{name} {version}" for name, version in versions.items())
