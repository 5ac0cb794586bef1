"""An analysis as text for a person."""

import textwrap
from collections.abc import Iterable, Iterator, Sequence

from sigmaloop.analysis.exposure import LARGE, Exposure
from sigmaloop.analysis.findings import Findings, ModeVerdict
from sigmaloop.base.arrays import Array
from sigmaloop.simulation.contest import Outcome
from sigmaloop.simulation.period import PeriodSearch
from sigmaloop.theory.modes import describe

_WIDTH = 96
_LARGEST_SHOWN = 6  # rows or columns of a matrix
_MOST_MODES = 20
_LOUD = 3  # standard deviations of the residual


def report(analysis: Findings) -> str:
    n, p = analysis.K.shape
    sizes = [_count(n, "state"), _count(len(analysis.L), "input"), _count(p, "output")]
    search = analysis.period_search
    sections = {
        f"{analysis.title} ({', '.join(sizes)})": _prose(_headline(analysis)),
        "Is the plant open to a stealthy attack?": _openness(analysis),
        "Does the code expose it?": _code(analysis) if analysis.attackable else (),
        "How soon, and at what damage?": _exposure(analysis.exposure) if analysis.exposure else (),
        "How often should Σ change?": _period(search) if search else (),
        "What else gets through?": _bullets(_gaps(analysis)),
        "What rests on a tolerance?": _bullets(analysis.caveats),
        "What to do": _bullets(analysis.advice),
        "Filter and controller": _design(analysis),
    }
    bodies = {heading: "\n".join(lines) for heading, lines in sections.items()}
    return "\n\n".join(
        f"{heading}\n{textwrap.indent(body, '  ')}" for heading, body in bodies.items() if body
    )


def _headline(analysis: Findings) -> str:
    if not analysis.attackable:
        return "STABLE: a stealthy attack on the sensors can do only bounded harm."
    if analysis.code == "none":
        return "OPEN: a stealthy attack can drive the error without limit, and there is no code."
    if analysis.exposes_all is None:
        return "UNKNOWN: the plant can be attacked, and this code is not one that can be judged."
    if not analysis.exposes_all:
        return "OPEN: some attack stays stealthy for as long as one matrix of this code is in use."
    secret = "the key" if analysis.sigma is None else "Σ"
    verdict = (
        f"COVERED: the code exposes every stealthy attack by someone who does not know {secret}."
    )
    return verdict + _lateness(analysis.exposure) + _learnability(analysis)


def _lateness(exposure: Exposure | None) -> str:
    if exposure is None or not (exposure.large or exposure.damage_censored):
        return ""
    warning = "But LATE" if exposure.large else "But perhaps late"
    return f" {warning}: {_hiding(exposure)}."


def _learnability(analysis: Findings) -> str:
    if analysis.sigma is None or analysis.period == 1 or analysis.period_search:
        return ""
    if analysis.period is None:
        return " This Σ never changes, so an eavesdropper who learns it beats the code."
    return " An eavesdropper may learn Σ, though."


def _hiding(exposure: Exposure) -> str:
    steps = f"{exposure.stealth_time:,} step{'s' * (exposure.stealth_time != 1)}"
    return (
        f"the attack stays hidden for {'at least ' * exposure.time_censored}{steps} and ‖Δe‖ "
        f"reaches {'at least ' * exposure.damage_censored}{exposure.damage:.3g}, against a normal "
        f"error of {exposure.normal_error:.3g}"
    )


def _exposure(exposure: Exposure) -> Iterator[str]:
    sentences = [f"If the attacker does not learn, {_hiding(exposure)}."]
    if exposure.large:
        sentences.append(f"That damage is large: more than {LARGE} times the normal error.")
    if exposure.hidden:
        sentences.append(
            f"In {_count(exposure.hidden, 'trial')} it was still hidden when the watch ended, "
            f"after {exposure.horizon:,} steps or when the loop diverged."
        )
    sentences.append(
        f"These are medians of {exposure.trials} trials of the stealthy attack on the fastest "
        f"mode, with bound {exposure.bound:g}; a quieter attack, or one on another mode, may last "
        f"longer. It is exposed when ‖Δz‖ passes M = {exposure.residual_bound:g} or a packet is "
        "rejected, which need not be when the detector alarms."
    )
    if (ratio := exposure.residual_bound / exposure.residual_deviation) > _LOUD:
        sentences.append(
            f"That M is {ratio:.0f} times the residual's standard deviation, so a χ² detector "
            "would alarm sooner; lower detector.residual_bound and the attack's bound."
        )
    yield from _prose(" ".join(sentences))


def _openness(analysis: Findings) -> Iterator[str]:
    if not analysis.attackable:
        yield from _prose(
            f"No. Every mode decays (the largest |λ| is {analysis.spectral_radius:.9g}), so while "
            "‖Δz‖ is bounded, ‖Δe‖ is too. Bounded need not mean small: run the attack to see."
        )
        return
    yield from _prose(
        f"Yes, through {_count(len(analysis.modes), 'mode')} with |λ| ≥ 1: an attacker can hold "
        "‖Δz‖ as low as it likes while ‖Δe‖ grows without limit."
    )
    yield ""
    rows = [
        [
            describe(m.eigenvalue),
            f"{m.modulus:.6g}",
            _nature(m),
            *map(", ".join, (m.states, m.outputs)),
        ]
        for m in analysis.modes
    ]
    yield from _table(["λ", "|λ|", "nature", "mainly moves", "shows in"], rows, _MOST_MODES)


def _nature(mode: ModeVerdict) -> str:
    words = ["oscillating" if mode.eigenvalue.imag else "real"]
    if mode.dimension < mode.multiplicity:
        words.append(f"defective ({mode.dimension} of {mode.multiplicity})")
    elif mode.multiplicity > 1:
        words.append(f"repeated ({mode.multiplicity})")
    return ", ".join(words)


def _code(analysis: Findings) -> Iterator[str]:
    yield from _prose(_code_verdict(analysis))
    if analysis.sigma is not None:
        yield ""
        if analysis.margin_kind != "exact":
            yield f"The first Σ of seed {analysis.seed}:"
        yield from _matrix("Σ", analysis.sigma)
        yield ""
        rows = [
            [
                describe(m.eigenvalue),
                f"{m.sigma_margin:.4g}",
                _yes(m.sigma_margin),
                _passes(m.printed_test),
            ]
            for m in sorted(analysis.modes, key=lambda mode: mode.sigma_margin or 0)
        ]
        yield from _table(["λ", "margin", "exposed", "the paper's test"], rows, _MOST_MODES)
        yield ""
        yield from _prose(_comparison(analysis))
    p, widest = len(analysis.S), max(mode.dimension for mode in analysis.modes)
    yield from _prose(
        f"{'Some' if analysis.fixed_code_exists else 'No'} fixed matrix can expose every attack: "
        f"that takes twice as many outputs as the widest mode has directions ({widest}), and the "
        f"plant has {p}."
    )


def _code_verdict(analysis: Findings) -> str:
    if analysis.code == "none":
        return "There is no code."
    if analysis.code == "aead":
        return "Yes. Any altered packet fails authentication, so there is no Σ and no margin."
    if analysis.code == "keyed":
        return (
            "Yes. Each step has a new, uniformly drawn Σ, so no injection can be lined up with it. "
            "A margin belongs to a matrix that lasts, so there is none to give."
        )
    if analysis.margin is None:
        return f'The code "{analysis.code}" has its own encoding, so only a run can tell.'
    scale = "on a scale from 0 (an attack stays hidden) to 1"
    if analysis.margin_kind != "certified":
        which = "" if analysis.margin_kind == "exact" else " for the one Σ that was examined"
        answer = "Yes" if analysis.margin else "No"
        return f"{answer}. The margin is {analysis.margin:.4g}{which}, {scale}."
    if analysis.margin:
        return (
            f"Yes. The margin is at least {analysis.margin:g}, {scale}. That is the certified "
            "minimum: both ends redraw any Σ that has less."
        )
    changing = " Each change of Σ may still give the attacker away; measure that with a run."
    return (
        "No. No product of rotations can be certified on this plant, so the margin is 0."
        + changing * bool(analysis.period)
    )


def _comparison(analysis: Findings) -> str:
    exposed = all(mode.sigma_margin for mode in analysis.modes)
    remark = ""
    if analysis.printed_test and not exposed:
        remark = " So the paper would accept a code that fails."
    elif exposed and not analysis.printed_test:
        remark = " So the paper would reject a code that works."
    return (
        f"This Σ {_passes(analysis.printed_test)} the paper's test for all modes together "
        f"(Lemma 2) and {_passes(analysis.printed_covert_test)} its test for both links "
        f"(Theorem 2). The margin is what decides both.{remark}"
    )


def _gaps(analysis: Findings) -> Iterator[str]:
    if analysis.stops_blanking is False:
        why = "The mask is too small to stop it." if analysis.code == "keyed" else "No Σ stops it."
        yield (
            "Blanking. An attacker who sends zeros opens the loop, and near the origin the "
            f"residual looks calmer than ever. {why}"
        )
    coded = analysis.actuator_code != "none"
    unseen = "No sensor code can see that" + (
        f'; it is left to the "{analysis.actuator_code}" code on the commands.' if coded else "."
    )
    if analysis.unstable_zeros:
        listed = ", ".join(map(describe, analysis.unstable_zeros[:_LARGEST_SHOWN]))
        more = ", …" * (len(analysis.unstable_zeros) > _LARGEST_SHOWN)
        yield (
            f"Zero dynamics. The plant has invariant zeros outside the unit circle "
            f"({listed}{more}), so false commands can drive the state away while no output "
            f"moves. {unseen}"
        )
    if analysis.blind_inputs:
        yield (
            f"Blind inputs. The outputs miss {_count(analysis.blind_inputs, 'combination')} of the "
            f"inputs altogether, so false commands can move the state at will. {unseen}"
        )


def _period(search: PeriodSearch) -> Iterator[str]:
    contest = search.contest
    often = f"Every {search.period} steps" if search.period > 1 else "At every step"
    yield from _prose(
        f"{often}, against the {contest.learner} learner. It wins a "
        f"trial when its Σ̂ lengthens the stealth time by α ≥ {contest.threshold:g}, and a "
        f"period is safe if it wins at most {100 * contest.risk:g}% of {contest.trials} trials in "
        f"each of {contest.epochs} epochs. " + " ".join(search.notes)
    )
    yield ""
    rows = [["1", "0", *_cells(search.baseline), "", "", "", "safe"]]
    for row in search.rows:
        later = row.later and [
            _time(row.later),
            f"{row.later.damage:.3g}",
            f"{row.later.beaten:.0%}",
        ]
        verdict = "safe" if row.safe else "beaten" if row.later else ""
        rows.append(
            [str(row.heard + 1), str(row.heard), *_cells(row.first), *(later or [""] * 3), verdict]
        )
    rows = [[*row[:-1], "chosen"] if row[0] == str(search.period) else row for row in rows]
    header = ["period", "N", "T_s", "damage", "α", "wins", "later: T_s", "damage", "wins", ""]
    yield from _table(header, rows, len(rows))
    yield ""
    yield from _prose(
        "N is the steps heard of one Σ. T_s, damage (‖Δe‖ by then) and α are medians, had that Σ "
        "stayed in use: first for the first epoch, then for the worst later one. ≥ marks an attack "
        "that was still hidden when the watch ended."
    )
    if search.first_epoch_answer is not None:
        yield from _prose(
            "Algorithm 3 as printed, on the first epoch's median, would stop at "
            f"N = {search.first_epoch_answer}."
        )
    learner, ignorant = search.learner_in_the_loop, search.ignorant_in_the_loop
    yield from _prose(
        f"Attacking the running loop at this period, the learner has T_s {_time(learner, '= ')} "
        f"and damage {learner.damage:.3g}; one who ignores the code has "
        f"T_s {_time(ignorant, '= ')} and damage {ignorant.damage:.3g}."
    )


def _cells(outcome: Outcome) -> list[str]:
    alpha = "none" if outcome.alpha is None else f"{'≥ ' * outcome.censored}{outcome.alpha:.2f}"
    return [_time(outcome), f"{outcome.damage:.3g}", alpha, f"{outcome.beaten:.0%}"]


def _time(outcome: Outcome, equals: str = "") -> str:
    return f"{'≥ ' if outcome.censored else equals}{outcome.stealth_time:g}"


def _design(analysis: Findings) -> Iterator[str]:
    for name, matrix in (("K", analysis.K), ("L", analysis.L), ("S", analysis.S)):
        yield from _matrix(name, matrix)
    yield f"The {analysis.detector} detector alarms above {analysis.threshold:.5g}."


def _matrix(name: str, matrix: Array) -> Iterator[str]:
    if max(matrix.shape) > _LARGEST_SHOWN and matrix.size:
        yield f"{name} is {len(matrix)}×{matrix.shape[1]}; --json has it."
        return
    # Rounding residue would bury the structure.
    matrix = matrix * (abs(matrix) > 1e-14 * abs(matrix).max(initial=0))
    for index, row in enumerate(matrix):
        yield ("   " if index else f"{name} =") + "".join(f" {entry + 0:11.5g}" for entry in row)


def _table(header: Sequence[str], rows: Sequence[Sequence[str]], most: int) -> Iterator[str]:
    shown = [header, *rows[:most]]
    widths = [max(map(len, column)) for column in zip(*shown, strict=True)]
    for row in shown:
        yield "  " + "   ".join(map(str.ljust, row, widths)).rstrip()
    if len(rows) > most:
        yield f"  and {len(rows) - most} more; --json has them all."


def _prose(text: str) -> list[str]:
    return textwrap.wrap(text, _WIDTH, break_on_hyphens=False)


def _bullets(sentences: Iterable[str]) -> Iterator[str]:
    for sentence in sentences:
        yield from textwrap.wrap(
            sentence, _WIDTH, initial_indent="- ", subsequent_indent="  ", break_on_hyphens=False
        )


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"


def _yes(value: object) -> str:
    return "yes" if value else "no"


def _passes(value: object) -> str:
    return "passes" if value else "fails"
