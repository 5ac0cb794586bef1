"""An identified model, as text, as data and as a page."""

from collections.abc import Iterator

import numpy as np

from sigmaloop.analysis.prose import MOST_ROWS, bullets, figure, percent, prose, table
from sigmaloop.base.words import count, joined
from sigmaloop.logs.identification import RATE, Identification
from sigmaloop.logs.reading.log import bare
from sigmaloop.plant.identified import FIT_KINDS
from sigmaloop.scenario.files import write_toml
from sigmaloop.spec.component import Table

FORMAT = 1


def headline(found: Identification) -> str:
    record = found.record
    lead = "DO NOT TRUST THIS MODEL. It" if record.doubts else "The model"
    return f"{lead} fits the part that was held out to {record.fit_in_words}."


def doubts(found: Identification) -> list[str]:
    return [
        f"{each[:1].upper() + each[1:] if each.startswith('the ') else each}."
        for each in found.record.doubts or ()
    ]


def facts(found: Identification) -> Iterator[str]:
    fit, log, record = found.fit, found.log, found.record
    step = f"of {log.dt:g} s" if log.dt else "of unknown length"
    judged = count(len(fit.held_out.y), "step")
    yield (
        f"It has order {len(fit.model.A)}. It was fitted to {count(fit.cut, 'step')} {step}, and "
        f"judged on the next {judged}."
    )
    if not found.inputs:
        yield "No input was named, so this is remote estimation: nothing can move the plant."
    lags = dict(zip(found.inputs, fit.first_lags.tolist(), strict=True))
    if at_once := [name for name, lag in lags.items() if not lag]:
        yield f"There is feedthrough from {joined(at_once)}: it shows in the same row's outputs."
    yield from (f"{name} first shows after {lag} steps." for name, lag in lags.items() if lag > 1)
    if fit.feedback:
        yield "The inputs follow the outputs, as under feedback. The fit allows for that."
    widened = (
        f" The noise's variance was widened {figure(found.widening)} times for that; without, "
        f"{percent(found.unwidened_rate)} alarm."
    ) * (found.widening > 1)
    yield (
        f"False alarms on the held-out part: {percent(record.false_alarm_rate)} measured, against "
        f"{percent(RATE)} nominal.{widened}"
    )


def fit_table(found: Identification) -> tuple[list[str], list[list[str]]]:
    rows = zip(found.outputs, found.record.fit, one_step_errors(found), strict=True)
    header = ["output", f"fit {FIT_KINDS[found.record.fit_kind]}", "error one step ahead"]
    return header, [[name, f"{fit:.1f}%", figure(error)] for name, fit, error in rows]


def one_step_errors(found: Identification) -> list[float]:
    """Root mean square, in each output's units."""
    errors = found.fit.held_out.one_step * found.fit.scale[: len(found.outputs)]
    seen = np.isfinite(errors).sum(axis=0).clip(1)
    return list(map(float, np.sqrt(np.nansum(errors**2, axis=0) / seen)))


def text(found: Identification) -> str:
    lines = [
        *prose(headline(found)),
        *bullets(doubts(found)),
        "",
        *table(*fit_table(found), MOST_ROWS),
    ]
    return "\n".join([*lines, "", *bullets(facts(found))])


def as_data(found: Identification) -> Table:
    record, fit = found.record, found.fit
    return {
        "format": FORMAT, "order": len(fit.model.A), "outputs": found.outputs,
        "inputs": found.inputs, "fit": record.fit, "fit_kind": record.fit_kind,
        "one_step_error": one_step_errors(found), "false_alarm_rate": record.false_alarm_rate,
        "nominal_false_alarm_rate": RATE, "noise_widening": found.widening,
        "stable": fit.model.radius < 1, "feedback": fit.feedback,
        "delays": fit.first_lags.tolist(), "dt": found.log.dt, "steps": found.log.length,
        "fitted_steps": fit.cut, "trusted": not record.doubts, "doubts": doubts(found),
        "notes": found.log.notes, "warnings": [*found.log.warnings, *doubts(found)],
    }  # fmt: skip


def scenario_text(found: Identification) -> str:
    """What a reader is to edit comes before the matrices."""
    name, middle, spread = bare(found.outputs[0]), found.fit.centre[0], found.fit.scale[0]
    rest = {key: value for key, value in found.table.items() if key != "title"}
    low, high = (write_toml({name: float(f"{middle + k * spread:.3g}")}).strip() for k in (-5, 5))
    lines = [*prose(headline(found)), *bullets(doubts(found))]
    limits = [
        "Give your limits on the outputs, in their units. These two are only examples.",
        "[safety]", f"min = {{ {low} }}", f"max = {{ {high} }}", "",
        "[controller] is an LQR of our choosing. Put your own controller in its place.",
    ] * bool(found.inputs)  # fmt: skip
    head, advice = (
        "".join(f"# {line}".strip() + "\n" for line in each) for each in (lines, limits)
    )
    title, tables = {"title": found.table["title"]}, dict(reversed(rest.items()))
    return f"{head}{write_toml(title)}\n{advice}{write_toml(tables)}"
