"""A campaign's report. It reads the summaries alone, so a million trials cost no more than ten."""

import itertools
from collections.abc import Iterator, Sequence
from pathlib import Path

from launch.campaigns.folder import SCENARIOS, Manifest, read_manifest, scenario_path
from launch.campaigns.plan import first_seed
from launch.campaigns.result import CampaignResult
from launch.reports import heat_maps, wording
from launch.reports.curves import ROC, SURVIVAL, curve_figures
from launch.reports.grid import CellRow, arrange
from launch.reports.page import Entry, Exhibit, Page, house_style
from launch.reports.trends import numeric_axes, trend_figures
from launch.reports.wording import number, percent

_FIGURES_OF_A_KIND = 3
_TABLE_ROWS = 500
_HIGH_CHANCE = 0.5


def write_campaign_report(result: CampaignResult) -> Path:
    manifest, cells = read_manifest(result.folder), result.cells
    axes = manifest["axes"]
    page = Page(result.folder, str(manifest["title"]))
    page.facts(_facts(manifest, cells, result.folder))
    for notice in _notices(manifest, cells):
        page.paragraph(notice, "notice")
    if any(cell["attacked"] for cell in cells):
        grid = arrange(axes, cells)
        with house_style():
            page.heading("Detection")
            maps = [heat_maps.detection_map(manifest["window"]), heat_maps.alarm_rate_map()]
            maps += [heat_maps.breach_map()] * any(cell["breaches"] for cell in cells)
            for kind in maps if len(cells) > 1 else ():
                _show(page, heat_maps.heat_maps(grid, kind))
            _show(page, curve_figures(result.folder, grid, ROC))
            page.heading("Stealth and damage")
            for along in numeric_axes(axes):
                _show(page, trend_figures(axes, cells, along))
            _show(page, curve_figures(result.folder, grid, SURVIVAL))
    page.heading("Every cell")
    _tables(page, [axis["name"] for axis in axes], cells)
    page.heading("Replaying a trial")
    page.paragraph(
        "Any row of trials.csv runs again, as real processes, with its cell's number and its seed: "
        f"sigmaloop run {SCENARIOS}/cell-0.toml --seed {first_seed(manifest['seed'])}"
        + "".join(f" --plugin {plugin['name']}" for plugin in manifest["plugins"])
    )
    page.listing("The scenario of cell 0", scenario_path(result.folder, 0))
    return page.write()


def _show(page: Page, exhibits: Iterator[Exhibit]) -> None:
    for exhibit in itertools.islice(exhibits, _FIGURES_OF_A_KIND):
        page.exhibit(exhibit)
    if next(exhibits, None):
        page.paragraph("The other cells are not drawn; see cells.csv and curves.csv.", "aside")


def _facts(manifest: Manifest, cells: Sequence[CellRow], folder: Path) -> Iterator[tuple[str, str]]:
    trials, count = manifest["trials"], len(cells)
    shared = f" in each of {count:,} cells, which share their noise" if count > 1 else ""
    yield "trials", f"{trials:,}{shared}"
    for axis in manifest["axes"]:
        labels = [wording.label(label) for label in axis["labels"]]
        yield axis["name"], " · ".join(labels if len(labels) <= 16 else [*labels[:15], "…"])
    yield "detected means", f"an alarm {wording.window(manifest['window'])}"
    yield "no attack means", "each trial's attack-free twin, with the same noise and the same steps"
    if any(cell["unsafe_probability"] is not None for cell in cells):
        yield "unsafe means", wording.unsafe(cells, folder)
    versions = ", ".join(f"{name} {version}" for name, version in manifest["versions"].items())
    yield "made with", f"seed {manifest['seed']}, the {manifest['engine']} engine, {versions}"


def _notices(manifest: Manifest, cells: Sequence[CellRow]) -> Iterator[str]:
    if failed := sum(cell["failed"] for cell in cells):
        yield (
            f"{failed:,} of the trials failed; the error column of trials.csv says why. They have "
            "no results, and the intervals of detection are widened to allow for any outcome."
        )
    yield from wording.cut_short(cells)
    if diverged := sum(
        cell["diverged"] - (cell["baseline_diverged_trials"] or 0) for cell in cells
    ):
        yield (
            f"{diverged:,} of the trials diverged. They are counted: one with no alarm by then is "
            "a miss, and its damage and cost are those up to that step."
        )
    if clipped := max(cell["clipped_rate"] or 0 for cell in cells):
        yield f"A converter clipped its signal on up to {percent(clipped)} of a cell's steps."
    if idle := sum(
        cell["trials"] - cell["failed"] - cell["attacked"] for cell in cells if cell["attacked"]
    ):
        yield (
            f"In {idle:,} trials of attacked cells the attack never began. Detection, times and "
            "damage are those of the others."
        )
    if (chance := max(cell["baseline_probability"] or 0 for cell in cells)) > _HIGH_CHANCE:
        yield (
            f"False alarms alone would detect up to {percent(chance)} of the trials. Compare the "
            "alarms a step, or set a shorter window in the campaign, or a lower false_alarm_rate."
        )
    if caught := [str(cell["cell"]) for cell in cells if _caught_while_stealthy(cell)]:
        numbers = ", ".join(caught[:12]) + ", …" * (len(caught) > 12)
        yield (
            f"A long stealth time is not an escape in cell{'s' * (len(caught) > 1)} {numbers}: "
            "alarms came although ‖Δz‖ never passed M, as when a packet is rejected or withheld "
            "and so has no residual. Read the detection delay there."
        )
    yield from manifest["warnings"]


def _caught_while_stealthy(cell: CellRow) -> bool:
    if cell["stealth_time_median"] is not None or cell["detection_delay_median"] is None:
        return False
    return bool(cell["detection_probability"] - cell["baseline_probability"] > _HIGH_CHANCE) or (
        cell["alarm_rate"] > _HIGH_CHANCE
    )


def _tables(page: Page, names: Sequence[str], cells: Sequence[CellRow]) -> None:
    shown = cells[:_TABLE_ROWS]
    counts = [key for key in ("failed", "diverged") if any(cell[key] for cell in cells)]
    header = ["detected", "no attack", "alarms a step", "detection delay", "stealth time"]
    header += [
        "damage before alarm",
        "after it",
        "unsafe",
        "unsafe before alarm",
        "first unsafe step",
    ]
    header += ["control cost", "error in Σ", *counts]
    rows = (
        [
            str(cell["cell"]),
            *[wording.label(cell[name]) for name in names],
            *_entries(cell),
            *[number(cell[key]) for key in counts],
        ]
        for cell in shown
    )
    page.paragraph(
        "Small print gives the 95% interval, or in brackets the figure with no attack. Times are "
        "Kaplan–Meier medians in steps, and ≥ marks one that the run was too short to reach. "
        "Damage (the largest ‖Δe‖ before the first alarm), the first unsafe step of the unsafe "
        "trials, the cost a step and the attacker's error in Σ are medians.",
        "aside",
    )
    page.table(["cell", *names, *header], rows, 1 + len(names))
    if tripping := [cell for cell in shown if cell["trip_probability"] is not None]:
        _trip_table(page, names, tripping)
    if len(cells) > len(shown):
        page.paragraph(f"cells.csv has the other {len(cells) - len(shown):,} cells.", "aside")


def _trip_table(page: Page, names: Sequence[str], cells: Sequence[CellRow]) -> None:
    page.heading("Trips")
    page.paragraph(
        "A run ends at its trip, so an unsafe trial passed its limits before any trip. A spurious "
        "trip is one that the attack-free twin would have made in the same steps.",
        "aside",
    )
    header = ["unsafe before a trip", "tripped", "steps to trip", "spurious trips", "control cost"]
    rows: Iterator[list[Entry]] = (
        [
            str(cell["cell"]),
            *[wording.label(cell[name]) for name in names],
            *[
                (
                    percent(cell[f"{name}_probability"]),
                    wording.interval(cell[f"{name}_low"], cell[f"{name}_high"]),
                )
                for name in ("unsafe", "trip")
            ],
            number(cell["trip_delay_median"]),
            (
                percent(cell["spurious_trip_probability"]),
                f"{cell['spurious_trip_rate'] or 0:.2g} a step",
            ),
            (number(cell["control_cost_median"]), f"({number(cell['baseline_cost_median'])})"),
        ]
        for cell in cells
    )
    page.table(["cell", *names, *header], rows, 1 + len(names))


def _entries(cell: CellRow) -> Iterator[Entry]:
    for name in ("detection", "baseline"):
        share, low, high = (cell[f"{name}_{end}"] for end in ("probability", "low", "high"))
        yield percent(share), "" if share is None else wording.interval(low, high)
    yield percent(cell["alarm_rate"]), f"({percent(cell['baseline_alarm_rate'])})"
    for name in ("detection_delay", "stealth_time"):
        low, high = cell[f"{name}_low"], cell[f"{name}_high"]
        interval = f"≥ {number(low)}" if high is None else f"{number(low)}–{number(high)}"
        yield wording.median_time(cell, name), "" if low in (None, cell["horizon"]) else interval
    yield number(cell["damage_median"])
    yield number(cell["damage_after_alarm_median"])
    yield percent(cell["unsafe_probability"]), f"({percent(cell['baseline_unsafe_probability'])})"
    yield percent(cell["unsafe_before_alarm"])
    yield number(cell["unsafe_step_median"])
    yield number(cell["control_cost_median"]), f"({number(cell['baseline_cost_median'])})"
    yield number(cell["code_error_median"])
