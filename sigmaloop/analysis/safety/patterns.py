"""Patterns of dropped packets: those at the edge of a trip rule, and their neighbours."""

from collections.abc import Iterator, Sequence
from itertools import product
from random import Random
from typing import NamedTuple

import numpy as np

from sigmaloop.analysis.safety.allowance import Allowances
from sigmaloop.base.arrays import Mask
from sigmaloop.spec.component import LINKS, Table

RECOVERY = 60  # steps after an outage, in which the state may still overshoot
_LINK_SETS = ((True, False), (False, True), (True, True))


class Pattern(NamedTuple):
    start: int
    lost: Mask  # (steps, 2), for the measurement and the command

    @property
    def stop(self) -> int:
        """The step after its last drop."""
        return self.start + 1 + int(np.flatnonzero(self.lost.any(axis=1)).max(initial=0))


class Siege(NamedTuple):
    """Regular bursts that never trip the plant."""

    bursts: tuple[int, int]  # of measurements, and of commands
    every: int
    lag: int  # of the second after the first

    def lasting(self, steps: int) -> Mask:
        lost: Mask = (np.arange(steps)[:, None] - [0, self.lag]) % self.every < self.bursts
        return lost


def stacked(patterns: Sequence[Pattern]) -> Mask:
    """(patterns, steps, 2), each from its own start."""
    lost = np.zeros((len(patterns), max(len(each.lost) for each in patterns), 2), bool)
    for row, pattern in zip(lost, patterns, strict=True):
        row[: len(pattern.lost)] = pattern.lost
    return lost


def outage(link: int, length: int, recovery: int = 0) -> Mask:
    lost = np.zeros((length + recovery, 2), bool)
    lost[:length, link] = True
    return lost


def blows(ends: Allowances, longest: int) -> list[Mask]:
    """Silence until the plant trips: of the commands, or of the measurements before them."""
    sensor, actuator = (min(each.longest, longest) for each in ends)
    shapes = [outage(1, actuator + 1)]
    for lead in sorted({0, sensor // 2, sensor}):
        shapes.append(lost := outage(0, min(lead + actuator, longest) + 1))
        lost[lead:, 1] = True
    return shapes


def bursts(ends: Allowances, longest: int) -> Iterator[Mask]:
    """One outage that stops short of a trip. The way back from it can overshoot."""
    sensor, actuator = (min(each.longest, longest) for each in ends)
    for share, links in product((1, 2), _LINK_SETS):
        lengths = np.array([sensor, actuator]) // share * links
        if lengths.any():
            steps = np.arange(lengths.sum() + RECOVERY)[:, None]
            yield steps < lengths
            if lengths.all():  # the commands after the measurements
                yield (steps < lengths.cumsum()) & (steps >= [0, lengths[0]])


def sieges(ends: Allowances, steps: int) -> list[Siege]:
    """As close together as they can be for ever, and further apart. Six fit into `steps`."""
    found = []
    for links, sparse in product(_LINK_SETS, (False, True)):
        most = np.array([min(each.longest, steps // 6) for each in ends]) * links
        for lengths in (most.clip(max=1), most.clip(max=2), (most + 1) // 2, most):
            sensor, actuator = lengths.tolist()
            every = max(end.shortest_period(k) for end, k in zip(ends, lengths, strict=True))
            every = max(every, 2 * max(sensor, actuator) * sparse + 1)
            lag = sensor if sparse and actuator else 0
            found += [Siege((sensor, actuator), int(every), lag)] * bool(sensor or actuator)
    return list(dict.fromkeys(found))


def joined(first: Pattern, second: Pattern) -> Pattern:
    """The drops of both, until the second ends. The first starts no later."""
    lost = np.pad(second.lost, [(second.start - first.start, 0), (0, 0)])
    lost[: len(first.lost)] |= first.lost[: len(lost)]
    return Pattern(first.start, lost)


def neighbours(
    parents: Sequence[Pattern], ends: Allowances, blows: Sequence[Mask], draw: Random
) -> list[Pattern]:
    """Each parent is changed, thinned until it does not trip, and then mostly ended by a blow."""
    scale = min(max(*(each.longest for each in ends), 1), 30)
    wishes = [_changed(each, scale, draw) for each in parents]
    wished = stacked(wishes)
    allowed = np.stack([end.held_back(wished[..., at]) for at, end in enumerate(ends)], axis=2)
    children = []
    for (start, wish), lost in zip(wishes, allowed, strict=True):
        ending = draw.choice(blows) if draw.random() < 0.7 else outage(0, 0, 2 * scale + 4)
        lost = np.vstack([lost[: len(wish)], ending])
        first = int(lost.any(axis=1).argmax())
        children.append(Pattern(start + first, lost[first:]))
    return children


def _changed(pattern: Pattern, scale: int, draw: Random) -> Pattern:
    """In a place or two, most often near its end. `scale` is the length of a burst."""
    lead = min(pattern.start, 2 * scale + 6)
    start, lost = pattern.start - lead, np.pad(pattern.lost, [(lead, 0), (0, 0)])
    for _ in range(draw.choice((1, 1, 2, 3))):
        back = draw.expovariate(1 / (2 * scale + 2)) if draw.random() < 0.6 else None
        at = draw.randrange(len(lost)) if back is None else max(len(lost) - 1 - int(back), 0)
        length, change = draw.choice((1, draw.randint(1, scale))), draw.random()
        links = np.array(draw.choice(_LINK_SETS))
        if change < 0.4:
            lost[at : at + length, links] = change < 0.28
        elif change < 0.55:  # a stretch moves a step, past the other link's drops
            stretch = slice(at, at + draw.randint(2, 2 * scale + 4))
            lost[stretch, links] = np.roll(lost[stretch, links], draw.choice((-1, 1)), axis=0)
        elif change < 0.67:  # a stretch is drawn anew
            stretch = slice(max(at - 2 * scale - 4, 0), at + 1)
            fresh = [draw.random() < 0.5 for _ in range(lost[stretch, links].size)]
            lost[stretch, links] = np.reshape(fresh, (-1, links.sum()))
        elif change < 0.77:
            start = max(start + draw.choice((-1, 1)) * length, 0)
        elif change < 0.85:
            lost = np.insert(lost, [at] * length, lost[at] & (draw.random() < 0.5), axis=0)
        elif change < 0.93:
            lost = np.delete(lost, slice(at, min(at + length, len(lost) - 1)), axis=0)
        else:
            lost = lost[: at + 1]
    return Pattern(start, lost)


def as_attacks(pattern: Pattern) -> list[Table]:
    """The `drop` attacks that make the pattern. Regular bursts become one attack."""
    by_link = [list(_regular(pattern.start, column)) for column in pattern.lost.T]
    both = [each for each in by_link[0] if each in by_link[1]]
    attacks = [{"kind": "drop", "link": "both", **keys} for keys in both]
    for link, own in zip(LINKS, by_link, strict=True):
        attacks += [{"kind": "drop", "link": link, **keys} for keys in own if keys not in both]
    return sorted(attacks, key=lambda each: each["start"])


def _regular(start: int, lost: Mask) -> Iterator[dict[str, int]]:
    edges = start + np.flatnonzero(np.diff(lost, prepend=False, append=False))
    runs = edges.reshape(-1, 2).tolist()
    while runs:
        (first, stop), count = runs[0], 1
        every = runs[1][0] - first if len(runs) > 1 else 0
        while runs[count : count + 1] == [[first + count * every, stop + count * every]]:
            count += 1
        repeats = {"burst": stop - first, "every": every} if count > 1 else {}
        yield {"start": first, "stop": runs[count - 1][1], **repeats}
        del runs[:count]
