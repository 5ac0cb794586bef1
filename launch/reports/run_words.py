"""A run in words, for the terminal, a notebook and the report alike."""

from collections.abc import Iterator

from launch.reports import wording
from launch.reports.stored_run import StoredRun
from nodes.monitor.recording.latency import too_fast
from nodes.monitor.verdict import verdicts
from sigmaloop.base.words import capitalised, count
from sigmaloop.display.page import Page
from sigmaloop.spec.component import Table

Facts = Iterator[tuple[str, str]]


def as_text(run: StoredRun, *more: tuple[str, str]) -> str:
    """Missed deadlines come first, since they make the verdict meaningless."""
    summary = run.summary
    with run.trusting_the_summary():
        lines = [f"WARNING: {late}" for late in [too_fast(summary)] if late]
        lines += map(str, verdicts(summary))
        lines += [f"WARNING: {notice}" for notice in _notices(summary)]
        facts = [f"  {label:<14}{value}" for label, value in (*_facts(run), *more)]
    return "\n".join([*lines, "", run.title, *facts])


def fill(page: Page, run: StoredRun, *more: tuple[str, str], stale: str | None = None) -> None:
    with run.trusting_the_summary():
        if late := too_fast(run.summary):
            page.paragraph(capitalised(late), "notice")
        for headline in verdicts(run.summary):
            page.verdict(*headline)
        for notice in filter(None, (*_notices(run.summary), stale)):
            page.paragraph(capitalised(notice), "notice")
        page.facts([*_facts(run), *more])


def further_facts(summary: Table) -> Facts:
    """What a report has room for."""
    if summary["steps"] and summary.get("control_cost") is not None:
        costs = (wording.number(summary[key]) for key in ("control_cost", "baseline_cost"))
        yield "control cost", "{} a step ({} in the twin)".format(*costs)
    if summary.get("attack_start") is not None and not summary.get("device"):
        yield "breach", _after(summary["breach_time"], "never")
    if versions := summary.get("versions"):
        yield "made with", ", ".join(f"{name} {version}" for name, version in versions.items())


def _notices(summary: Table) -> Iterator[str]:
    if summary["status"] == "aborted":
        yield f"the run did not finish: {summary.get('reason', 'it stopped.')}"
    yield from summary.get("warnings", ())


def _facts(run: StoredRun) -> Facts:
    summary = run.summary
    seed = f" (seed {summary['seed']})" if "seed" in summary else ""
    yield "status", f"{summary['status']} after {summary['steps']:,} steps{seed}"
    if "baseline_alarms" in summary:
        yield from _simulated(summary, run.residual_bound)
    elif summary.get("device"):
        yield from wording.on_device(summary)
    if summary["code_error"] is not None:
        unsure = "" if summary["code_identified"] else " (Σ was not identified, so Σ̂ = I)"
        yield "code error", f"{summary['code_error']:.3g}{unsure}"
    for link, suffix in (("measurements", ""), ("commands", "_commands")):
        missing, rejected = summary.get(f"missing{suffix}"), summary.get(f"rejected{suffix}")
        if missing or rejected:
            yield link, f"{missing:,} missing, {rejected:,} rejected"
    for device in summary.get("sensors", ()):
        if events := _device_events(device):
            yield "device", f"{device['name']}: {events}"
    if latency := summary.get("latency_ms"):
        yield "latency", ", ".join(f"{name} {value:.2f} ms" for name, value in latency.items())
    if "missed_deadlines" in summary:
        yield "deadlines", f"{summary['missed_deadlines']:,} missed"
    if restarts := summary.get("restarts"):
        yield "restarts", ", ".join(f"{role} {times}" for role, times in restarts.items())


def _device_events(device: Table) -> str:
    events = {
        "its key is stolen": device["owned"],
        f"attacked in {count(device['attacked'], 'step')}": device["attacked"],
        f"left out for {count(device.get('isolated', 0), 'step')}": device.get("isolated"),
        f"{device['missing']:,} missing": device["missing"],
        f"{device['rejected']:,} rejected": device["rejected"],
    }
    return ", ".join(text for text, happened in events.items() if happened)


def _simulated(summary: Table, bound: float | None) -> Facts:
    twin = f"{summary['baseline_alarms']:,} in the attack-free twin"
    yield "alarms", f"{summary['alarms']:,} ({twin})"
    yield from wording.safety(summary)
    yield from wording.response(summary)
    if summary["attack_start"] is not None:
        yield from _attack_facts(summary, bound)


def _attack_facts(summary: Table, bound: float | None) -> Facts:
    alarmed = f"{summary['attacked_alarms']:,} of {summary['attacked_steps']:,} steps"
    twin = f"{summary['baseline_attacked_alarms']:,} in the twin"
    yield "attack", f"from step {summary['attack_start']}; alarms on {alarmed} ({twin})"
    delay, time = summary["detection_delay"], summary["stealth_time"]
    alarm = _after(delay, "none")
    if delay is not None and delay == summary["baseline_delay"]:
        alarm += ", as in the twin"
    damage = f"damage ‖Δe‖ = {_figure(summary['damage'])}"
    if (later := summary.get("damage_after_alarm")) is not None:
        damage += f" before it, and {later:.4g} after"
    yield "first alarm", f"{alarm}; {damage}"
    if time is None and (summary["rejected"] or summary["missing"] > summary["steps"] / 2):
        yield "stealth time", "no measure here: a rejected or lost packet has no residual"
    else:
        stealth = "never ended" if time is None else count(time, "step")
        stealth += "" if bound is None else f" (M = {bound:g})"
        damage = f"stealth damage ‖Δe‖ = {_figure(summary['stealth_damage'])}"
        yield "stealth time", f"{stealth}; {damage}"
    largest = (_figure(summary[key], 6) for key in ("max_delta_z", "max_delta_e"))
    yield "largest", "‖Δz‖ = {}, ‖Δe‖ = {}".format(*largest)


def _after(steps: int | None, never: str) -> str:
    return never if steps is None else f"after {count(steps, 'step')}"


def _figure(value: float | None, digits: int = 4) -> str:
    """JSON has no infinity, so a summary holds null for a figure that overflowed."""
    return "∞" if value is None else f"{value:.{digits}g}"
