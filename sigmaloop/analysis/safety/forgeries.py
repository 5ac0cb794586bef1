"""Attacks that follow from what a forger can do. They need not stay quiet, only not trip."""

from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np

from sigmaloop.analysis.safety.allowance import Allowance, allowances
from sigmaloop.analysis.threats.planned import rounded
from sigmaloop.analysis.threats.target import Family, Stance, Target
from sigmaloop.base.limits import NEVER
from sigmaloop.scenario.builder import chi2_level
from sigmaloop.spec.component import LINKS, Link, Table
from sigmaloop.spec.units import link_noise
from sigmaloop.theory.forgery import worst_commands
from sigmaloop.theory.reach import reach

_SWINGS = (10, 1e3, 1e5)  # times a command's usual size, where the actuator has no limits
_INSIDE = 0.9995  # of the range, since a word past a converter's end is rejected
_STEADY, _PULSES = (2, 5, 30, 1e4), (5, 1e3)  # in deviations of the link's noise
_LOUDER = (1e2, 1e5)  # times the χ² threshold
_LONGEST_CYCLE = 400  # steps
_SIGNALS = {"sensor": "measurements", "actuator": "commands"}


def worst_command_attacks(target: Target) -> Iterator[Family]:
    """Each command is replaced by the worst that the actuator, or else its gate, lets through."""
    model, actuator = target.model, target.experiment.estimator.actuator
    usual = link_noise(model, "actuator") + abs(model.spread.command_peak)
    ends = [(model.u_target - each * usual, model.u_target + each * usual) for each in _SWINGS]
    ends += [(-actuator.gate, actuator.gate)] * bool(np.isfinite(actuator.gate).all())
    for stance in _decoding(target, "actuator"):
        start, sizes = stance.keys.get("start", 0), []
        x = model.x_target if start else target.experiment.plant.start
        for box in ends:
            low, high = np.clip(box, actuator.u_min, actuator.u_max)
            low, high = (low + high) / 2 + _INSIDE * np.array([low - high, high - low]) / 2
            steps = max(stance.keys.get("stop", target.steps) - start - 1, 1)
            commands = worst_commands(model, target.limits, x, low, high, steps)
            changes = np.flatnonzero(np.diff(commands, axis=0).any(axis=1))
            rows = commands[: changes.max(initial=-1) + 2].tolist()
            values = [[float(f"{each:.6g}") for each in row] for row in rows]
            attacks = [
                *_watchdog_fed(target),
                {"kind": "scale", "link": "actuator"},
                {"kind": "sequence", "link": "actuator", "values": values, "then": "hold"},
            ]
            sizes += [attacks] * (attacks not in sizes)
        plain = stance.family("the worst commands", "sends the worst commands", sizes)
        yield plain
        for how, cover in _covers(target):
            hidden = [[*attacks, cover | {"start": start}] for attacks in plain.sizes]
            yield Family(f"{plain.name}, hidden", f"{plain.who} and {how}", hidden, plain.learns)


def _covers(target: Target) -> Iterator[tuple[str, Table]]:
    """Ways to keep the detector from seeing what the plant does meanwhile."""
    if target.scheme("sensor").kind == "none":
        calm = {"kind": "zero-alarm", "level": 0, "commands": "computed"}
        yield "shows the filter what it expects", calm
    elif target.forgeable("sensor"):
        yield "blanks the measurements", {"kind": "scale"}
    if excused := min(allowances(target.experiment)[0].excused, target.steps):
        drop = {"kind": "drop", "burst": excused, "every": excused + 1}
        yield "drops as many measurements as are excused", drop


def combined_attacks(target: Target, links: Sequence[Link]) -> Iterator[Family]:
    """Forging on those links: alone, with drops, and just under the trip rule."""
    ends = dict(zip(LINKS, allowances(target.experiment), strict=True))
    fed = _watchdog_fed(target) if "actuator" in links else []
    for link in links:
        signals, other = _SIGNALS[link], LINKS[1 - LINKS.index(link)]
        sizes = [[*fed, each] for each in _biases(target, link, _STEADY)]
        yield Family(f"bias, on the {signals}", f"adds a constant to the {signals}", sizes)
        sizes = [[*fed, {"kind": "scale", "link": link, "factor": each}] for each in (0, -1, 5)]
        yield Family(f"scale, on the {signals}", f"scales the {signals}", sizes)
        sizes = [[each] for each in _under_the_rule(target, link, ends[link])]
        who = f"forges just too few {signals} to trip the plant"
        yield Family(f"forged {signals}, under the rule", who, sizes)
        if other in target.links:
            sizes = list(_with_drops(target, link, other, ends))
            who = f"forges {signals} and drops {_SIGNALS[other]}"
            yield Family(f"forged {signals}, with drops", who, sizes)
    if "sensor" in links:
        yield from _chosen_residuals(target, ends["sensor"], ends["actuator"], fed)


def _under_the_rule(target: Target, link: Link, end: Allowance) -> Iterator[Table]:
    most = min(end.spare, end.unwatched, _LONGEST_CYCLE // 2)
    if not most or min(end.spare, end.unwatched) == NEVER:
        return
    strict = end._replace(excused=0)  # a forgery alarms at once
    for burst, bias in product({1, most}, _biases(target, link, _PULSES)):
        every = min(strict.shortest_period(burst), target.steps)
        rest = [[0] * len(bias["value"])] * (every - burst) * (every <= _LONGEST_CYCLE)
        values = [bias["value"]] * burst + rest
        then = "repeat" if rest else "stop"
        yield {"kind": "sequence", "link": link, "values": values, "then": then}


def _with_drops(
    target: Target, link: Link, other: Link, ends: dict[Link, Allowance]
) -> Iterator[list[Table]]:
    """Forged commands hide in the sensors' silence. A command from a false measurement is held."""
    burst = min(ends[other].longest, target.steps)
    drop: Table = {"kind": "drop", "link": other}
    for bias in _biases(target, link, _PULSES) if burst else ():
        if link == "actuator":
            yield [drop | {"burst": burst, "every": ends[other].shortest_period(burst)}, bias]
        else:
            lead = max(min(ends[link].spare, 3), 1)
            yield [bias | {"duration": lead}, drop | {"start": lead}]


def _chosen_residuals(
    target: Target, sensor: Allowance, actuator: Allowance, fed: list[Table]
) -> Iterator[Family]:
    """`zero-alarm` knows the worst direction of each residual, whatever its size."""
    model, steps = target.model, target.steps
    threshold = chi2_level(target.experiment.estimator.detectors, model.p)
    states = target.most_exposed(reach(model, 1, steps, target.limits.room[0]).furthest)
    for state, stance in product(states[:1], _decoding(target, "sensor")):
        way = "up" if target.nearest_limit(state) > 0 else "down"
        quiet: Table = {"kind": "zero-alarm", "state": state, "direction": way}
        quiet |= {"commands": "computed"} if model.m else {}
        loud = [quiet | {"level": rounded(each * threshold)} for each in _LOUDER]
        sizes = [[*fed, each] for each in (quiet, *loud)]
        yield stance.family("chosen residuals", "forges every measurement", sizes)
        if stance.keys.get("start") or "stop" in stance.keys or not model.m:
            continue
        # What the two ends tolerate is spent last, when the plant has been taken furthest.
        spare, held = (min(each, steps // 4) for each in (sensor.spare, actuator.longest))
        silence = min(sensor.excused, steps // 4)
        last, sizes = steps - 1 - held, []
        hold = [{"kind": "drop", "link": "actuator", "start": last}] * bool(held)
        sizes += [[quiet | {"stop": last}, *hold]] * bool(held)
        sizes += [
            [quiet | {"stop": last - spare}, each | {"start": last - spare, "stop": last}, *hold]
            for each in loud * bool(spare)
        ]
        if silence:
            drop = {"kind": "drop", "burst": silence, "every": silence + 1}
            sizes += [[each, drop] for each in (quiet, *loud)]
        keyed = [
            [each | stance.keys | each if each["kind"] != "drop" else each for each in attacks]
            for attacks in sizes
        ]
        who = f"{stance.who}forges measurements and uses up what the trip rule tolerates"
        yield Family(f"chosen residuals, with drops{stance.name}", who, keyed, bool(stance.keys))


def _biases(target: Target, link: Link, sizes: Sequence[float]) -> list[Table]:
    noise = link_noise(target.model, link)
    return [
        {"kind": "bias", "link": link, "value": [rounded(sign * size * each) for each in noise]}
        for size, sign in product(sizes, target.signs)
    ]


def _decoding(target: Target, link: Link) -> Iterator[Stance]:
    """With no code, or with a Σ that lasts. An eavesdropper could do no more."""
    for stance in target.stances(link):
        if stance.decodes and stance.keys.get("learner", "oracle") == "oracle":
            yield stance


def _watchdog_fed(target: Target) -> list[Table]:
    """Only an estimator that can halt ever falls silent."""
    return [{"kind": "keep-alive"}] if target.experiment.estimator.actuator.trip else []
