"""A campaign's report. It reads the summaries alone, so a million trials cost no more than ten."""

import itertools
from collections.abc import Iterator, Sequence
from pathlib import Path

from launch.campaigns.folder import REPORT, SCENARIOS, Manifest, read_manifest, scenario_path
from launch.campaigns.plan import first_seed
from launch.campaigns.result import CampaignFolder
from launch.reports import wording
from launch.reports.campaign_figures import exhibits
from launch.reports.campaign_words import notices
from launch.reports.grid import CellRow
from launch.reports.page import add_listing, new_page
from launch.reports.wording import number, percent
from sigmaloop.display.figures import house_style
from sigmaloop.display.page import Exhibit, Page, Row

_FIGURES_OF_A_KIND = 3
_TABLE_ROWS = 500


def write_campaign_report(result: CampaignFolder, path: Path | None = None) -> Path:
    manifest, cells = read_manifest(result.folder), result.cells
    page = new_page(str(manifest["title"]), result.folder, path)
    page.facts(_facts(manifest, cells, result.folder))
    for notice in notices(manifest, cells):
        page.paragraph(notice, "notice")
    if any(cell["attacked"] for cell in cells):
        maps = ["detection", "alarm-rate", *["breaches"] * any(cell["breaches"] for cell in cells)]
        sections = {
            "Detection": [*maps * (len(cells) > 1), "roc"],
            "Stealth and damage": ["trend", "survival"],
        }
        with house_style():
            for heading, kinds in sections.items():
                page.heading(heading)
                for series in (each for kind in kinds for each in exhibits(result, kind)):
                    _show(page, series)
    page.heading("Every cell")
    _tables(page, [axis["name"] for axis in manifest["axes"]], cells)
    page.heading("Replaying a trial")
    page.paragraph(
        "Any row of trials.csv runs again, as real processes, with its cell's number and its seed: "
        + _replay(manifest)
    )
    add_listing(page, "The scenario of cell 0", scenario_path(result.folder, 0))
    return page.write(path or result.folder / REPORT)


def _replay(manifest: Manifest) -> str:
    cell, seed = f"{SCENARIOS}/cell-0.toml", first_seed(manifest["seed"])
    names = [plugin["name"] for plugin in manifest["plugins"]]
    if all(Path(name).suffix for name in names):
        return f"sigmaloop run {cell} --seed {seed}" + "".join(
            f" --plugin {each}" for each in names
        )
    scenario = f'sigmaloop.Scenario.load("{cell}", plugins=[…])'
    return f"sigmaloop.run({scenario}, seed={seed}), with {', '.join(names)}"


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
        "An unsafe trial passed its limits before any trip, or in its `response.shutdown`. Without "
        "that key a run ends at its trip, and says nothing of what the plant does next. A spurious "
        "trip is one that the attack-free twin would have made in the same steps.",
        "aside",
    )
    header = ["unsafe", "tripped", "steps to trip", "spurious trips", "control cost"]
    rows: Iterator[Row] = (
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


def _entries(cell: CellRow) -> Iterator[str | tuple[str, str]]:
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
