"""An analysis as text for a person."""

import math
import textwrap
from collections.abc import Iterable, Iterator, Mapping

from sigmaloop.analysis import holdings_report as holdings
from sigmaloop.analysis import modes_report
from sigmaloop.analysis.defence.remedies import Remedy
from sigmaloop.analysis.findings import Findings
from sigmaloop.analysis.links import link_in_words
from sigmaloop.analysis.period_report import period_section
from sigmaloop.analysis.plant_time import steps_in_words
from sigmaloop.analysis.prose import (
    MOST_ROWS,
    TextTable,
    as_options,
    bullets,
    figure,
    percent,
    prose,
    table,
)
from sigmaloop.analysis.threats.bench import UNBOUNDED
from sigmaloop.analysis.threats.candidates import SCRIPTED
from sigmaloop.analysis.threats.threat import RISK, Threat
from sigmaloop.base.names import shown_name
from sigmaloop.base.terminal import printable
from sigmaloop.base.words import count
from sigmaloop.theory.limits import DEVIATIONS, SOURCE_WORDS
from sigmaloop.theory.modes import describe

_MOST_THREATS = 10
_MOST_ZEROS = 6
_LONGEST_OPTION = 400  # characters


def report(analysis: Findings) -> str:
    return f"{opening(analysis)}\n\n{details(analysis)}"


def opening(analysis: Findings) -> str:
    """The verdict, which is known long before the rest."""
    n, p = analysis.K.shape
    sizes = [count(n, "state"), count(len(analysis.L), "input"), count(p, "output")]
    lines = [*prose(analysis.verdict), *_how_to_replay(analysis)]
    return _sections({f"{analysis.title} ({', '.join(sizes)})": lines})


def details(analysis: Findings) -> str:
    if analysis.doubt:  # every figure would be of a model that does not hold
        return _sections({"What is uncertain?": bullets(analysis.caveats)})
    search, exposure = analysis.period_search, analysis.exposure
    coded = analysis.attackable and analysis.code != "none"
    sections = {
        "Does it keep running with a bad device?": prose(analysis.running),
        "What keeps it safe?": _advice(analysis),
        holdings.HEADING: holdings.section(analysis),
        "Can it be done unseen?": [*prose(analysis.headline), *_threats(analysis)],
        "How long does the plant last without packets?": prose(outages_in_words(analysis)),
        "What do the links' words cost, and what can be forged?": bullets(
            link_in_words(each, analysis.seconds_a_step) for each in analysis.links
        ),
        "How far can forged measurements move the plant?": _reach(analysis),
        "What can false commands hide behind?": bullets(_zeros(analysis)),
        "Can the error grow without limit?": modes_report.modes_section(analysis),
        "Does the code expose that?": modes_report.code_section(analysis) if coded else (),
        "How soon, and at what damage?": modes_report.exposure_section(exposure)
        if exposure
        else (),
        "How often should Σ change?": period_section(search) if search else (),
        "What is uncertain?": bullets(analysis.caveats),
        "Filter and controller": modes_report.design_section(analysis),
    }
    return _sections(sections)


def _sections(sections: Mapping[str, Iterable[str]]) -> str:
    bodies = {heading: "\n".join(lines) for heading, lines in sections.items()}
    text = "\n\n".join(
        f"{heading}\n{textwrap.indent(body, '  ')}" for heading, body in bodies.items() if body
    )
    return printable(text)


def _how_to_replay(analysis: Findings) -> Iterator[str]:
    assert analysis.limits
    if analysis.limits.source != "safety":
        yield from prose(f"The limits are {SOURCE_WORDS[analysis.limits.source]}.")
    for breach in analysis.breaches[:1]:
        options = as_options({"attacks": breach.attacks})
        seed = f" --seed {breach.seed}" * (breach.seed is not None)
        if len(options) > _LONGEST_OPTION:
            yield "To see it, add --out DIR, and give `sigmaloop run` that folder's breach.toml."
        else:
            yield from ("To see it, give `sigmaloop run` this scenario and", f"  {options}{seed}")


def advised(analysis: Findings, sentence: str) -> tuple[Remedy | None, str]:
    """The remedy whose settings a sentence of the advice opens with, and the rest of it."""
    for remedy in analysis.remedies:
        _, found, rest = sentence.partition(f" {as_options(remedy.settings)}. ")
        if found and remedy.name in ("defence", "bank"):
            return remedy, rest
    return None, sentence


def _advice(analysis: Findings) -> Iterator[str]:
    """The defence stands on a line of its own, where it can be copied whole."""
    leads = {"defence": "- Use all of these together:", "bank": "- To keep running, use these:"}
    for whole in analysis.advice:
        remedy, sentence = advised(analysis, whole)
        if remedy:
            yield from (leads[remedy.name], f"    {as_options(remedy.settings)}")
        yield from bullets([sentence])


def _threats(analysis: Findings) -> Iterator[str]:
    if not analysis.tried:
        return
    yield ""
    if not analysis.threats:
        yield "Nothing that was tried. These came nearest:"
    yield from table(*threat_table(analysis), _MOST_THREATS)
    yield ""
    yield from prose(threat_legend(analysis))
    worst = next((each for each in analysis.threats if each.attacks), None)
    if worst and worst.name != SCRIPTED:
        yield ""
        yield "To see the worst, give `sigmaloop run` this scenario and"
        yield "  " + as_options({"attacks": worst.attacks})


def threat_table(analysis: Findings) -> TextTable:
    shown = analysis.threats or analysis.tried[:3]
    rows = [[each.name, percent(each.unseen), _damage(each), *_timing(each)] for each in shown]
    return ["threat", "unseen", "damage", "steps", "alarm"], rows


def threat_legend(analysis: Findings) -> str:
    return (
        "Unseen: the share of trials in which it passed a limit with no more alarms than there are "
        f"with no attack; from {percent(RISK)}, it gets through. Damage: how far it got unseen, "
        "where 1 is a limit. Steps: from its start to a limit. Alarm: when an extra one comes, "
        f"after that. They are medians, and the best of {analysis.attacks_tried} attacks in "
        f"{len(analysis.tried) - 1} families."
    )


def _damage(threat: Threat) -> str:
    return "unbounded" if threat.damage >= UNBOUNDED else figure(threat.damage)


def _timing(threat: Threat) -> tuple[str, str]:
    if threat.steps is None or not threat.attacks:
        return "", ""
    late = threat.seen_after
    return str(threat.steps), "none" if late is None else f"{count(late, 'step')} too late"


def outages_in_words(analysis: Findings) -> str:
    if not (found := analysis.protection):
        return ""
    if not found.usually_inside:
        return (
            f"With no attack a state already comes within {DEVIATIONS} deviations of a limit, so "
            "no outage can be called survivable."
        )
    lasts = [
        f"at least {steps_in_words(found.horizon, analysis.seconds_a_step)}"
        if steps is None
        else steps_in_words(steps, analysis.seconds_a_step)
        for steps in (found.sensor_outage, found.actuator_outage)
    ]
    return (
        f"From the worst moment of the run, and with no trip, it lasts {lasts[0]} without "
        f"measurements, or {lasts[1]} without commands, with {DEVIATIONS} deviations to spare. "
        "Repeated outages, or both at once, can do more."
    )


def _reach(analysis: Findings) -> Iterator[str]:
    yield from table(*reach_table(analysis), MOST_ROWS)
    yield ""
    yield from prose(reach_legend(analysis))


def reach_table(analysis: Findings) -> TextTable:
    limits = analysis.limits
    assert limits is not None
    rows = [
        [
            shown_name(name),
            figure(limits.normal[index]),
            f"{figure(limits.lower[index])} to {figure(limits.upper[index])}",
            figure(far) if math.isfinite(far := analysis.reach[index]) else "unbounded",
            "not reached" if steps is None else str(steps),
        ]
        for index, (name, steps) in enumerate(
            zip(analysis.states, analysis.steps_to_limit, strict=True)
        )
    ]
    if len(rows) > MOST_ROWS:  # those most at risk come first, so that none of them is cut
        shares = analysis.reach / limits.room.min(axis=0)
        rows = [rows[index] for index in (-shares).argsort(kind="stable")]
    what = "error of" if limits.source == "normal-error" else "state"
    return [what, "normal", "limits", "reach", "steps to a limit"], rows


def reach_legend(analysis: Findings) -> str:
    limits = analysis.limits
    assert limits is not None
    return (
        f"The limits are {SOURCE_WORDS[limits.source]}. The reach is the furthest, either way, "
        f"that an attacker who can decode the sensor link moves each in {analysis.steps:,} steps. "
        + " ".join([*analysis.reach_assumes, _decodability(analysis)])
    )


def _decodability(analysis: Findings) -> str:
    if analysis.holdings:
        return "That is with every device at once."
    if analysis.code == "none":
        return "This link has no code, so anybody can decode it."
    if "authenticates" in analysis.declared["sensor"] or analysis.period == 1:
        return "Under this code that takes the key."
    if analysis.period is None:
        return "A Σ that never changes does not lower it: the attacker only has to learn Σ first."
    return f"One who learns Σ has at most {analysis.period - 1:,} steps before it changes."


def _zeros(analysis: Findings) -> Iterator[str]:
    for zeros, where, motion in (
        (analysis.unstable_zeros, "outside", "drive the state away while no output moves"),
        (
            analysis.marginal_zeros,
            "on",
            "make the state grow steadily while the outputs stay small",
        ),
    ):
        if zeros:
            listed = ", ".join(map(describe, zeros[:_MOST_ZEROS])) + ", …" * (
                len(zeros) > _MOST_ZEROS
            )
            doubt = "" if analysis.zeros_certain else ", which are uncertain"
            yield (
                f"Zeros {where} the unit circle ({listed}{doubt}). False commands can {motion}. "
                "No code on the sensor link sees that."
            )
    if analysis.blind_inputs:
        yield (
            f"Blind inputs. The outputs miss {count(analysis.blind_inputs, 'combination')} of the "
            "inputs altogether, so false commands can move the state at will."
        )
