"""A single run's report, whether the run finished or not."""

from pathlib import Path

from launch.campaigns.folder import REPORT
from launch.engines.results import RunFolder
from launch.reports import run_words
from launch.reports.page import add_listing, new_page
from launch.reports.run_figures import run_figures
from launch.reports.stored_run import StoredRun
from nodes.monitor.recording.folder import SCENARIO
from sigmaloop.display.figures import house_style


def write_run_report(result: RunFolder, path: Path | None = None) -> Path:
    run = StoredRun.of(result)
    page, rows, steps = (
        new_page(run.title, run.folder, path),
        run.trace.rows,
        run.summary.get("steps"),
    )
    # A killed run leaves a summary from before its last rows, whose zeros would mislead.
    stale = f"The trace has {rows:,} whole rows, and the summary covers {steps} steps."
    with run.trusting_the_summary():
        more = list(run_words.further_facts(run.summary))
    run_words.fill(page, run, *more, stale=stale if steps != rows else None)
    if rows:
        with house_style():
            for exhibit in run_figures(run):
                page.exhibit(exhibit)
    else:
        page.paragraph("No step was recorded, so there is nothing to draw.")
    add_listing(page, "The scenario", run.folder / SCENARIO)
    return page.write(path or run.folder / REPORT)
