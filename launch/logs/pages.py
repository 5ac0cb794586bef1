"""The pages of a fit, and of the alarms over a log."""

from launch.logs import alarm_report, figures, fit_report
from sigmaloop.base.arrays import Mask
from sigmaloop.display.figures import house_style
from sigmaloop.display.page import Exhibit, Page
from sigmaloop.logs.detection import Detection
from sigmaloop.logs.identification import Identification
from sigmaloop.logs.reading.log import Log
from sigmaloop.spec.component import Table

_EPISODES = 100


def fit_page(found: Identification) -> Page:
    page, doubts = Page(found.table["title"]), fit_report.doubts(found)
    title, _, detail = fit_report.headline(found).rpartition("MODEL. ")
    page.verdict(
        *(("bad", "Do not trust this model") if title else ("", "Identified")),
        " ".join([detail, *doubts]),
    )
    page.bullets(fit_report.facts(found))
    caption = "The fit did not use these steps. Of many outputs, those that fit worst are shown."
    with house_style():
        page.exhibit(
            Exhibit("fit", figures.fit_figure(found), "The model against the log", caption)
        )
    page.table(*fit_report.fit_table(found), 1)
    _add_notes(page, found.log)
    return page


def alarm_page(found: Detection, summary: Table, attacked: Mask) -> Page:
    page = Page(f"Alarms in {found.log.source}")
    page.verdict("", "What the detector saw", alarm_report.headline(summary))
    page.bullets(alarm_report.facts(summary))
    with house_style():
        caption = "Below the statistic are the outputs that caused the loudest alarms."
        page.exhibit(
            Exhibit("alarms", figures.alarm_figure(found, summary, attacked), "Alarms", caption)
        )
        if summary.get("roc"):
            caption = "What other thresholds would give, step by step."
            page.exhibit(Exhibit("roc", figures.roc_figure(summary), "The ROC", caption))
    if summary.get("attacks"):
        page.heading("The labelled attacks")
        page.table(*alarm_report.attack_table(summary), 3)
    if episodes := len(summary["episodes"]):
        page.heading("The alarms" if episodes <= _EPISODES else f"The {_EPISODES} loudest episodes")
        page.table(*alarm_report.episode_table(summary, _EPISODES), 3)
    _add_notes(page, found.log)
    return page


def _add_notes(page: Page, log: Log) -> None:
    if log.warnings or log.notes:
        page.heading("How the log was read")
        for warning in log.warnings:
            page.paragraph(warning, "notice")
        page.bullets(log.notes)
