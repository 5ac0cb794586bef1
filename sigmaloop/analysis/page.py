"""An analysis as HTML, for a notebook and for its report."""

from pprint import pformat

from sigmaloop.analysis import holdings_report as holdings
from sigmaloop.analysis import report
from sigmaloop.analysis.findings import Findings
from sigmaloop.analysis.prose import MOST_ROWS, TextTable, inline
from sigmaloop.base.words import capitalised
from sigmaloop.display.page import Exhibit, Page
from sigmaloop.theory.limits import SOURCE_WORDS

_TONES = {"SAFE": "good", "UNSAFE": "bad"}


def analysis_page(
    analysis: Findings, harm: Exhibit | None = None, devices: Exhibit | None = None
) -> Page:
    page, (title, _, detail) = Page(analysis.title), analysis.verdict.partition(": ")
    page.verdict(_TONES.get(title, "wary"), title, capitalised(detail))
    if analysis.doubt:
        return page
    assert analysis.limits
    page.paragraph(f"The limits are {SOURCE_WORDS[analysis.limits.source]}.", "aside")
    for warning in analysis.warnings:
        page.paragraph(warning, "notice")
    for breach in analysis.breaches[:1]:
        keys = {"attacks": breach.attacks} | ({} if breach.seed is None else {"seed": breach.seed})
        page.folded("To replay it", f"scenario.replace({pformat(keys, compact=True)})")
    if analysis.running:
        page.heading("Does it keep running with a bad device?")
        page.paragraph(analysis.running)
    if analysis.advice:
        page.heading("What keeps it safe?")
        _add_advice(page, analysis)
    if analysis.holdings:
        page.heading(holdings.HEADING)
        if devices:
            page.exhibit(devices)
        _add_table(page, holdings.holdings_table(analysis), holdings.legend(analysis))
        page.bullets(list(holdings.conclusions(analysis)))
    if outages := report.outages_in_words(analysis):
        page.heading("How long does the plant last without packets?")
        page.paragraph(outages)
    page.heading("Can it be done unseen?")
    page.paragraph(analysis.headline)
    if harm:
        page.exhibit(harm)
    if analysis.tried:
        _add_table(page, report.threat_table(analysis), report.threat_legend(analysis))
    page.heading("How far can forged measurements move the plant?")
    _add_table(page, report.reach_table(analysis), report.reach_legend(analysis))
    if analysis.caveats:
        page.heading("What is uncertain?")
        page.bullets(analysis.caveats)
    page.folded("The whole analysis", report.report(analysis))
    return page


def _add_table(page: Page, table: TextTable, legend: str) -> None:
    header, rows = table
    page.table(header, rows[:MOST_ROWS], 1)
    more = f"There are {len(rows) - MOST_ROWS:,} more rows. " * (len(rows) > MOST_ROWS)
    page.paragraph(more + legend, "aside")


def _add_advice(page: Page, analysis: Findings) -> None:
    leads = {
        "defence": "Set all of these together, as scenario.replace(analysis.defence) does.",
        "bank": "To keep running with a bad device, set these.",
    }
    sentences: list[str] = []
    for whole in analysis.advice:
        remedy, sentence = report.advised(analysis, whole)
        if remedy and remedy.name == "bank":  # what is said of the defence stays with its table
            page.bullets(sentences)
            sentences = []
        if remedy:
            page.paragraph(leads[remedy.name])
            rows = [[key, inline(value)] for key, value in remedy.settings.items()]
            page.table(["key", "value"], rows, 2)
        sentences.append(sentence)
    page.bullets(sentences)
