"""The section of the report on period = "auto"."""

from collections.abc import Iterator

from sigmaloop.analysis.prose import prose, table
from sigmaloop.simulation.contest import Outcome
from sigmaloop.simulation.period import PeriodSearch


def period_section(search: PeriodSearch) -> Iterator[str]:
    contest = search.contest
    often = f"every {search.period} steps" if search.period > 1 else "at every step"
    lead = "No period stops an attack that needs no learning."
    if search.beaten_without_learning:
        names = "; ".join(search.beaten_without_learning[:3])
        lead = f"No period is enough here, since these need no learning and get through: {names}."
    yield from prose(
        f"{lead} To stay ahead of the {contest.learner} learner, Σ must change {often}. It wins a "
        f"trial when its Σ̂ lengthens the stealth time by α ≥ {contest.threshold:g}, and a period "
        f"outlasts it if it wins at most {100 * contest.risk:g}% of {contest.trials} trials in "
        f"each of {contest.epochs} epochs. " + " ".join(search.notes)
    )
    yield ""
    rows = [["1", "0", *_cells(search.baseline), "", "", "", "not learnt"]]
    for row in search.rows:
        later = row.later and [
            _time(row.later),
            f"{row.later.damage:.3g}",
            f"{row.later.beaten:.0%}",
        ]
        verdict = "not learnt" if row.outlasts else "learnt" if row.later else ""
        rows.append(
            [str(row.heard + 1), str(row.heard), *_cells(row.first), *(later or [""] * 3), verdict]
        )
    rows = [[*row[:-1], "chosen"] if row[0] == str(search.period) else row for row in rows]
    header = ["period", "N", "T_s", "damage", "α", "wins", "later: T_s", "damage", "wins", ""]
    yield from table(header, rows, len(rows))
    yield ""
    yield from prose(
        "N is the steps heard of one Σ. T_s, damage (‖Δe‖ by then) and α are medians, had that Σ "
        "stayed in use: first for the first epoch, then for the worst later one. ≥ marks an attack "
        "that was still stealthy when the watch ended."
    )
    if search.first_epoch_answer is not None:
        yield from prose(
            "Algorithm 3 as printed, on the first epoch's median, would stop at "
            f"N = {search.first_epoch_answer}."
        )
    learner, ignorant = search.learner_in_the_loop, search.ignorant_in_the_loop
    yield from prose(
        f"Attacking the running loop at this period, the learner has T_s {_time(learner, '= ')} "
        f"and damage {learner.damage:.3g}; one who ignores the code has "
        f"T_s {_time(ignorant, '= ')} and damage {ignorant.damage:.3g}."
    )


def _cells(outcome: Outcome) -> list[str]:
    alpha = "none" if outcome.alpha is None else f"{'≥ ' * outcome.censored}{outcome.alpha:.2f}"
    return [_time(outcome), f"{outcome.damage:.3g}", alpha, f"{outcome.beaten:.0%}"]


def _time(outcome: Outcome, equals: str = "") -> str:
    return f"{'≥ ' if outcome.censored else equals}{outcome.stealth_time:g}"
