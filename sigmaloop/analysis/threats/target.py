"""The loop under trial, and what an attacker can come to know of its codes."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sigmaloop.base.arrays import Array
from sigmaloop.base.keystream import trial_keys
from sigmaloop.plant.plant import Plant
from sigmaloop.simulation.assembly import prepared_code
from sigmaloop.spec.component import Link, Table
from sigmaloop.spec.experiment import Experiment, LinkPlan, Scheme, SensorScheme, schemes_together
from sigmaloop.spec.links import every_link
from sigmaloop.spec.model import Model
from sigmaloop.theory.limits import Limits

LEAKED, LEARNT = ", once Σ is known", ", with Σ learnt by "

_MOST_UNKNOWNS = 500  # past this, a learner's fit takes longer than all the other trials
_SHORT_PERIOD = 20  # in a shorter epoch, a learner needs what it carries from earlier ones
_EPOCHS_HEARD = 4
_PROBES = 16


class Family(NamedTuple):
    """One idea for an attack, in several sizes. Each size can stand as a scenario's `attacks`."""

    name: str
    who: str  # it completes "an attacker who"
    sizes: list[list[Table]]
    learns: bool = False


@dataclass(frozen=True)
class Stance:
    """What the attacker knows of the codes, with the keys of an attack that say so."""

    keys: Table = field(default_factory=dict)
    decodes: bool = False
    name: str = ""  # these two follow the family's own
    who: str = ""

    def family(self, name: str, who: str, sizes: list[list[Table]]) -> Family:
        sizes = [[attack | self.keys for attack in attacks] for attacks in sizes]
        return Family(name + self.name, self.who + who, sizes, "learner" in self.keys)


@dataclass(frozen=True, eq=False)
class Target:
    experiment: Experiment  # with as many steps as are tried
    plant: Plant
    limits: Limits
    scripted: list[Table]
    held: tuple[SensorScheme, ...] = ()  # the devices that are attacked; empty: all

    @property
    def model(self) -> Model:
        return self.experiment.attacker.model

    @property
    def steps(self) -> int:
        return self.experiment.steps

    @property
    def links(self) -> tuple[Link, ...]:
        return ("sensor", "actuator") if self.model.m else ("sensor",)

    def plan(self, link: Link) -> LinkPlan:
        return self.experiment.sides[link]

    def channels(self, link: Link) -> list[int]:
        """Those that are attacked."""
        held = [output for each in self.held for output in each.outputs] * (link == "sensor")
        return sorted(held or range(self.plan(link).width))

    def scheme(self, link: Link) -> Scheme:
        attacker = self.experiment.attacker
        if link == "actuator":
            return attacker.actuator_scheme
        return schemes_together(self.held) if self.held else attacker.sensor_scheme

    def forgeable(self, *links: Link) -> bool:
        return all(link in self.links and not self.scheme(link).tag_words for link in links)

    def channel_name(self, link: Link, channel: int) -> str:
        """A code mixes the signals, so a channel on the wire then has only a number."""
        if channel in self.in_clear[link]:
            return (self.plant.outputs if link == "sensor" else self.plant.inputs)[channel]
        return f"channel {channel} of the {link} link"

    def nearest_limit(self, state: int) -> float:
        """The way to it from rest, with its sign."""
        down, up = self.limits.room[:, state]
        return float(up if up <= down * (1 + 1e-9) else -down)

    def most_exposed(self, moves: Array) -> list[int]:
        """The limited states that can be moved, by the share of the way that `moves` covers."""
        with np.errstate(invalid="ignore", over="ignore", divide="ignore"):
            # Rounded, so that the last bits do not choose between equals.
            shares = np.log(moves / self.limits.room.min(axis=0)).round(6)
        return [int(each) for each in np.argsort(-shares, kind="stable") if shares[each] > -np.inf]

    @cached_property
    def signs(self) -> tuple[int, ...]:
        """Where the limits are lopsided, a push is tried both ways."""
        down, up = self.limits.room
        return (1,) if np.allclose(down, up, rtol=1e-6, atol=0) else (1, -1)

    @cached_property
    def in_clear(self) -> dict[Link, list[int]]:
        """Each link's channels on which an injection arrives as it was made."""
        clear: dict[Link, list[int]] = {link: [] for link in self.links}
        for link in every_link(self.experiment):
            if set(link.channels) & set(self.channels(link.side)):
                unmixed = range(len(link.channels)) if link.owned else _unmixed(link.plan)
                clear[link.side] += [link.channels[each] for each in unmixed]
        return clear

    def lasting(self, link: Link) -> bool:
        """Whether one Σ is in use for more steps than it and the state have unknowns.

        Such a Σ is taken to become known, even where our own learners fail to find it.
        """
        scheme = self.scheme(link)
        return not scheme.tag_words and (scheme.period or math.inf) > self._unknowns(link)

    def stances(self, *links: Link) -> Iterator[Stance]:
        """The ignorant attacker, the eavesdroppers, and one to whom a lasting Σ has leaked."""
        coded = [link for link in links if self.scheme(link).kind != "none"]
        yield Stance(decodes=not coded)
        if coded == ["sensor"]:
            yield from self._eavesdroppers()
        if coded and all(map(self.lasting, coded)):
            period = min(self.scheme(link).period or self.steps for link in coded)
            heard = max(map(self._unknowns, coded)) if period < self.steps else 0
            keys = {"learner": "oracle", **self._in_one_epoch(period, heard)}
            yield Stance(keys, True, LEAKED, "has found out Σ and ")

    def _eavesdroppers(self) -> Iterator[Stance]:
        model, unknowns = self.model, self._unknowns("sensor")
        period = min(self.scheme("sensor").period or self.steps, self.steps)
        # Each of our learners needs to read the commands.
        readable = not model.m or len(self.in_clear["actuator"]) == model.m
        if period == 1 or unknowns > _MOST_UNKNOWNS or not readable:
            return
        wanted = {"control-leak": max(2 * math.ceil(unknowns / model.m), 20)} if model.m else {}
        if not model.m or model.watermark.any() or model.p > model.n:
            wanted["likelihood"] = 200
        for learner, steps in wanted.items():
            heard = min(steps, max(period // 3, 1))
            keys = {"learner": learner, **self._in_one_epoch(period, heard)}
            earlier = _EPOCHS_HEARD * period * (period < _SHORT_PERIOD)
            keys["observe"] = min(heard + earlier, keys["start"])
            yield Stance(keys, True, LEARNT + learner, "learns Σ by listening and then ")

    def _in_one_epoch(self, period: int, heard: int) -> Table:
        """After `heard` steps of the last epoch, or of the one before if that is cut short."""
        first = (self.steps - 1) // period * period
        if first and self.steps - first < 0.8 * period:
            return {"start": first - period + heard, "stop": first}
        return {"start": min(first + heard, self.steps - 1)}

    def _unknowns(self, link: Link) -> int:
        blocks = [len(each.outputs) for each in self.scheme(link).devices if not each.in_clear]
        return sum(width**2 for width in blocks or [self.plan(link).width]) + self.model.n


def _unmixed(plan: LinkPlan) -> list[int]:
    if plan.words and plan.words.modulus:
        return []
    code = prepared_code(LinkPlan(plan.width, plan.code), trial_keys(range(_PROBES))("probe"))
    if code.tag_words:
        return []
    silence = np.zeros((_PROBES, plan.width))
    packets = code.encode(0, silence)
    # As large as the packet, so that a mask's rounding does not hide it.
    injections = np.eye(plan.width) * np.maximum(np.abs(packets).max(axis=0), 1)
    return [
        channel
        for channel, injection in enumerate(injections)
        if np.allclose(code.decode(0, packets + injection), injection, rtol=1e-9, atol=0)
    ]
