"""Which of a log's columns are the plant's inputs and outputs."""

from typing import NamedTuple

import numpy as np

from sigmaloop.base.errors import ArgumentError, InputError
from sigmaloop.base.names import shown_name
from sigmaloop.base.words import joined
from sigmaloop.logs.reading.log import Choice, Log, bare, find, is_sentinel
from sigmaloop.scenario.scenario import Scenario, experiment_of
from sigmaloop.spec.component import Link


class Columns(NamedTuple):
    outputs: list[int]
    inputs: list[int]


def to_fit(log: Log, cut: int, inputs: Choice, outputs: Choice, ignore: Choice) -> Columns:
    """By default every signal that varies before step `cut`, and is no input, is an output."""
    given = {"inputs": inputs, "outputs": outputs, "ignore": ignore}
    taken = dict.fromkeys(log.clock.columns, "the time")
    for key, choice in given.items():
        for at in log.places(choice, key):
            if at in taken and (key, taken[at]) != ("ignore", "the time"):
                raise ArgumentError(key, f"'{log.names[at]}' is {taken[at]} already; list it once.")
            flaw = key != "ignore" and _flaw(log, at, cut)
            if flaw and "count" not in flaw:
                raise ArgumentError(
                    key, f"'{log.names[at]}' is {flaw}, so it shows nothing; omit it."
                )
            taken[at] = f"under {key}"
    chosen = log.places(outputs, "outputs")
    if outputs is None:
        flaws = {at: _flaw(log, at, cut) for at in range(len(log.names)) if at not in taken}
        chosen = [at for at, flaw in flaws.items() if not flaw]
        for flaw in dict.fromkeys(filter(None, flaws.values())):
            names = [log.names[at] for at, own in flaws.items() if own == flaw]
            kept = log.warnings if "sentinel" in flaw else log.notes
            kept.append(f"Left out as {flaw}: {joined(names, 10)}.")
    if not chosen:
        raise ArgumentError("outputs", "no column is left that varies; name one.")
    return Columns(chosen, log.places(inputs, "inputs"))


def _flaw(log: Log, at: int, cut: int) -> str:
    numbers = log.columns[at].numbers[(log.steps >= 0) & (log.steps < cut)]
    if not (known := numbers[np.isfinite(numbers)]).size:
        return "without numbers"
    if not np.ptp(known):
        return "stuck at a sentinel for no reading" if is_sentinel(known[0]) else "constant"
    if len(known) < max(0.1 * len(numbers), 10):
        return "nearly empty"
    steps = np.diff(known)
    return "a count of the rows" * bool(
        (abs(steps - np.median(steps)) < 1e-9 * abs(steps)).mean() > 0.98
    )


def of_the_plant(log: Log, scenario: Scenario, inputs: Choice, outputs: Choice) -> Columns:
    """Those that were given, or else those with the names of the plant's signals."""
    return Columns(
        _matched(log, scenario, "sensor", outputs), _matched(log, scenario, "actuator", inputs)
    )


def _matched(log: Log, scenario: Scenario, link: Link, choice: Choice) -> list[int]:
    key = "outputs" if link == "sensor" else "inputs"
    names: tuple[str, ...] = getattr(scenario.plant, key)
    if choice is not None:
        if len(places := log.places(choice, key)) != len(names):
            raise ArgumentError(key, f"the plant has {len(names)}, but {len(places)} were given.")
        return places
    symbol = "y" if link == "sensor" else "u"
    if link == "sensor" and find(log.names, "received_0"):  # a run's trace
        plan = experiment_of(scenario)
        if plan.attacker.sensor_scheme.kind == "none" and not plan.estimator.link.words:
            symbol = "received"
        else:
            log.warnings.append(
                "This trace's packets are coded, so its true outputs were read. They lack whatever "
                "an attacker added on the way."
            )
    places = []
    for index, name in enumerate(names):
        tries = [f"{symbol}_{index}", name] if symbol == "received" else [name, f"{symbol}_{index}"]
        found = next(filter(None, (find(log.names, each) for each in tries)), [])
        if len(found) != 1:
            raise ArgumentError(
                key,
                f"the log has no one column '{shown_name(name)}'; list the plant's {key} in order.",
            )
        theirs = log.names[found[0]]
        if bare(name) != name != theirs != bare(theirs) and name.lower() != theirs.lower():
            raise InputError("log", f"it has '{theirs}', but the plant has '{name}'; convert it.")
        places += found
    return places
