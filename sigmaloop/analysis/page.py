"""An analysis as HTML, for a notebook and for its report."""

from sigmaloop.analysis import report
from sigmaloop.analysis.advice import Remedy
from sigmaloop.analysis.findings import Findings
from sigmaloop.analysis.prose import MOST_ROWS, gets_through, percent
from sigmaloop.analysis.threats.threat import RISK
from sigmaloop.base.words import capitalised
from sigmaloop.display.page import Exhibit, Page


def analysis_page(analysis: Findings, *exhibits: Exhibit) -> Page:
    page, (title, _, detail) = Page(analysis.title), analysis.headline.partition(": ")
    tone = "bad" if analysis.vulnerable else "calm" if title == "NOT BEATEN" else "wary"
    page.verdict(tone, title, capitalised(detail))
    for warning in analysis.warnings:
        page.paragraph(warning, "notice")
    for exhibit in exhibits:
        page.exhibit(exhibit)
    if analysis.tried:
        page.heading("What gets through?" if analysis.threats else "What came nearest?")
        _add_table(page, report.threat_table(analysis), report.threat_legend(analysis))
    if analysis.remedies:
        page.heading("What to do")
        remedies = sorted(analysis.remedies, key=lambda each: not each.holds)
        rows = [[repr(each.settings), _outcome(each)] for each in remedies]
        page.table(["scenario.replace(…)", "against the same attacks"], rows, 2)
    page.heading("How far can forged measurements move the plant?")
    _add_table(page, report.reach_table(analysis), report.reach_legend(analysis))
    if analysis.caveats:
        page.heading("What is uncertain?")
        page.bullets(analysis.caveats)
    page.folded("The whole analysis", report.report(analysis))
    return page


def _add_table(page: Page, table: report.TextTable, legend: str) -> None:
    header, rows = table
    page.table(header, rows[:MOST_ROWS], 1)
    more = f"There are {len(rows) - MOST_ROWS:,} more rows. " * (len(rows) > MOST_ROWS)
    page.paragraph(more + legend, "aside")


def _outcome(remedy: Remedy) -> str:
    unseen = remedy.threat.unseen
    if not remedy.holds:
        return "not enough: " + (
            gets_through(remedy.threat) if unseen >= RISK else "it is unproven"
        )
    nearest = f" (the nearest did in {percent(unseen)} of the trials)" * bool(unseen)
    return f"none gets through{nearest}; {percent(remedy.alarm_rate)} of attack-free steps alarm"
