"""The threats that are planned from the model, each in the sizes that might stay quiet."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from sigmaloop.analysis.threats.target import Family, Stance, Target
from sigmaloop.attacker.attacks.steer import EFFORT
from sigmaloop.scenario.builder import chi2_level, chi2_tests
from sigmaloop.spec.component import LINKS, Link, Table
from sigmaloop.theory.modes import describe, every_mode
from sigmaloop.theory.reach import reach
from sigmaloop.theory.steering import Access, steering
from sigmaloop.theory.zeros import invariant_zeros

FURTHEST = 100  # times the way to a limit: an attack that could go on for ever is sized to this
SINGLE_CHANNELS = 4  # of a link, the most that are tried alone
_MODES = 4
_SLOW = 0.9  # |λ|
_QUIET = (0.08, 0.2, 0.6)  # peaks of ‖Δz‖, in deviations
_HOPELESS = 12  # deviations
_EFFORT_UNDER_A_CODE = 0.3  # a code turns about this share of an injection's square into noise
_ACROSS_EPOCHS = 100  # steps; a learner fits anew in each epoch, which is slow


def zero_alarm_threats(target: Target) -> Iterator[Family]:
    if not target.forgeable("sensor"):
        return
    model, detectors = target.model, target.experiment.estimator.detectors
    threshold = chi2_level(detectors, model.p)
    states = target.most_exposed(reach(model, 1, target.steps, target.limits.room[0]).furthest)
    # Lower levels suit a rough copy of the filter, and detectors that sum residuals.
    levels = [share * threshold for share in (0.6, 0.3, 0.1)]
    if len(chi2_tests(detectors)) < len(detectors):
        levels += [factor * model.p for factor in (0.5, 1, 1.25, 1.5, 2)]
    for stance in target.stances("sensor"):
        sizes = []
        for state in states[:2]:
            way = "up" if target.nearest_limit(state) > 0 else "down"
            attack = {"kind": "zero-alarm", "state": state, "direction": way}
            if stance.keys and model.m and not _readable_commands(target):
                attack["commands"] = "computed"  # the oracle is to bring no other link's key
            lower = levels if state == states[0] else []
            sizes += [[attack], *([attack | {"level": rounded(level)}] for level in lower)]
        yield stance.family("zero-alarm", "forges every measurement", sizes)


def mode_threats(target: Target) -> Iterator[Family]:
    if not target.forgeable("sensor"):
        return
    for index, mode in enumerate(islice(every_mode(target.model.A), _MODES)):
        if index and abs(mode.eigenvalue) < _SLOW:
            return
        attack = {"kind": "stealthy", "mode": index, "units": "noise"}
        sizes = [[attack | {"bound": bound}] for bound in _QUIET]
        name = f"the mode at {describe(mode.eigenvalue)}"
        yield Stance().family(f"stealthy, on {name}", f"drives {name} from the sensors", sizes)


def zero_threats(target: Target) -> Iterator[Family]:
    """A zero on the circle needs a growing injection, which `steering_threats` finds."""
    if not target.forgeable("actuator"):
        return
    zeros = invariant_zeros(target.model.A, target.model.B, target.model.C)
    if zeros.outside or zeros.blind_inputs:
        for stance in target.stances("actuator"):
            sizes = [[{"kind": "zero-dynamics"}]]
            yield stance.family("zero-dynamics", "drives a zero from the commands", sizes)


def steering_threats(target: Target) -> Iterator[Family]:
    for link in filter(target.forgeable, target.links):
        signals = "measurements" if link == "sensor" else "commands"
        for stance in target.stances(link):
            sizes = _steered(target, stance, [link])
            yield stance.family(f"steer, on the {signals}", f"adds to the {signals}", sizes)
        yield from _on_some_channels(target, link)
    if target.forgeable("sensor", "actuator"):
        for stance in target.stances("sensor", "actuator"):
            sizes = _steered(target, stance, ["sensor", "actuator"])
            yield stance.family("steer, on both links", "adds to both links", sizes)
    yield from _along_the_packet(target)
    yield from _across_epochs(target)


def _on_some_channels(target: Target, link: Link) -> Iterator[Family]:
    width, clear = len(target.channels(link)), target.in_clear[link]
    if width == 1:
        return
    for channel in exposed_channels(target, link):
        name = target.channel_name(link, channel)
        sizes = _steered(target, Stance(decodes=channel in clear), [link], channels=[channel])
        yield Stance().family(f"steer, on {name}", f"adds to {name} alone", sizes)
    if 1 < len(clear) < width:
        sizes = _steered(target, Stance(decodes=True), [link], channels=clear)
        who = "adds to the channels that the code leaves alone"
        yield Stance().family(f"steer, on the {link} link's unmixed channels", who, sizes)


def _along_the_packet(target: Target) -> Iterator[Family]:
    model = target.model
    if target.scheme("sensor").kind == "none" or not model.y_target.any():
        return
    who = "changes the length of each sensor packet"
    if target.forgeable("sensor"):
        sizes = _steered(target, Stance(), ["sensor"], along_packet=True)
        yield Stance().family("steer, along the packet", who, sizes)
    if target.forgeable("sensor", "actuator"):
        sizes = _steered(target, Stance(), ["sensor", "actuator"], along_packet=True)
        name = "steer, along the packet and on the commands"
        yield Stance().family(name, f"adds to the commands and {who}", sizes)


def _across_epochs(target: Target) -> Iterator[Family]:
    """The other learners strike within one epoch. This one carries on through the changes of Σ."""
    period = target.scheme("sensor").period or target.steps
    if not target.forgeable("sensor") or 2 * period > _ACROSS_EPOCHS:
        return
    for stance in islice(target.stances("sensor"), 1, 2):
        if (observe := stance.keys.get("observe")) is not None:
            start = max(target.steps - _ACROSS_EPOCHS, observe)
            keys = {"learner": stance.keys["learner"], "observe": observe, "start": start}
            stance = Stance(keys, True, stance.name, "learns each new Σ and ")
            sizes = _steered(target, stance, ["sensor"])[:1]
            yield stance.family("steer, across epochs", "adds to the measurements", sizes)


def exposed_channels(target: Target, link: Link) -> list[int]:
    """Those worth trying alone: first any that the code leaves unmixed, then the most telling."""
    model, channels = target.model, target.channels(link)
    if len(channels) <= SINGLE_CHANNELS:
        return channels
    effects = model.K * np.sqrt(np.diag(model.S))
    if link == "actuator":
        effects = model.B * model.spread.command
    weights = (np.abs(effects) / target.limits.normal.clip(1e-100)[:, None]).sum(axis=0).round(6)
    order = sorted(channels, key=lambda each: (each not in target.in_clear[link], -weights[each]))
    return order[:SINGLE_CHANNELS]


def _steered(
    target: Target, stance: Stance, links: list[Link], *, channels: list[int] | None = None,
    along_packet: bool = False,
) -> list[list[Table]]:  # fmt: skip
    model = target.model
    sensors, commands = (
        tuple(channels or target.channels(link)) * (link in links) for link in LINKS
    )
    last = stance.keys["stop"] - (not model.m) if "stop" in stance.keys else target.steps - 1
    steps = max(last + 1 - stance.keys.get("start", 0), 1)
    attack: Table = {"kind": "steer", "link": links[0] if len(links) == 1 else "both"}
    attack |= {"channels": channels} if channels else {}
    attack |= {"along_packet": True} if along_packet else {}
    sizes = []
    for effort in [EFFORT] if stance.decodes else [EFFORT, _EFFORT_UNDER_A_CODE]:
        plan = steering(model, Access(sensors, commands, along_packet), steps, effort)
        for state in target.most_exposed(plan.gains)[:1]:
            way = target.nearest_limit(state)
            loudness = plan.course(state).loudness * abs(way)
            keys = {"state": state} | ({} if effort == EFFORT else {"effort": effort})
            sizes += [
                [attack | keys | {"distance": rounded(multiple * way)}]
                for multiple in _multiples(loudness, decodes=stance.decodes)
            ]
    return sizes


def _multiples(loudness: float, *, decodes: bool) -> list[float]:
    """Of the way to the limit: just enough, and as far as stays quiet.

    Noise can carry the state the last of the way. A code shrinks what an ignorant attacker adds.
    """
    enough = [1.3] if decodes else [1.3, 2.5]
    if loudness > _HOPELESS:
        return enough[:1]
    if loudness > _QUIET[0]:
        enough += [0.85, 1.05]
    quiet = {min(peak / max(loudness, 1e-100), FURTHEST) for peak in _QUIET}
    # Saturation or a code may stop the furthest, so a middling size is tried too.
    quiet |= {10} if min(quiet) > 30 else set()
    return [*enough, *sorted(each for each in quiet if each > 1.25 * max(enough))]


def _readable_commands(target: Target) -> bool:
    scheme = target.scheme("actuator")
    return scheme.kind == "none" or (target.lasting("actuator") and scheme.period is None)


def rounded(value: float) -> float:
    """To three digits, which a reader can type."""
    return float(f"{value:.3g}")
