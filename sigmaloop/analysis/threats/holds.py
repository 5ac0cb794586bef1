"""With several devices, an attacker chooses those that it can fool, and leaves the others alone."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

from sigmaloop.analysis.threats.target import Family, Target
from sigmaloop.base.words import joined
from sigmaloop.spec.component import Table

_NEEDS_NO_HOLD = ("drop", "keep-alive", "zero-dynamics")


def from_each_hold(
    target: Target, families: Callable[[Target], Iterable[Family]]
) -> Iterator[Family]:
    """The families, planned for each set of devices that is worth holding."""
    named = set()
    for hold in _holds(target):
        for family in families(hold):
            if (own := confined(family, hold)).name not in named:
                named.add(own.name)
                yield own


def _holds(target: Target) -> list[Target]:
    """The devices that it can read at once; with those whose Σ lasts; and all that are unsealed."""
    devices = target.scheme("sensor").devices
    unsealed = tuple(each for each in devices if not each.sealed)
    lasting = tuple(each for each in unsealed if replace(target, held=(each,)).lasting("sensor"))
    clear = tuple(each for each in unsealed if each.in_clear)
    sets = [each for each in dict.fromkeys([clear, lasting, unsealed]) if each]
    return [target if each == devices else replace(target, held=each) for each in sets] or [target]


def confined(family: Family, hold: Target) -> Family:
    sizes = [[_on_the_hold(attack, hold) for attack in attacks] for attacks in family.sizes]
    if sizes == family.sizes:
        return family
    names = joined([each.name for each in hold.held], 4)
    who = f"holds {names} and " + family.who.replace("every measurement", "what is measured there")
    return Family(f"{family.name}, from {names}", who, sizes, family.learns)


def _on_the_hold(attack: Table, hold: Target) -> Table:
    elsewhere = attack.get("link") == "actuator" or attack["kind"] in _NEEDS_NO_HOLD
    if not hold.held or elsewhere or "channels" in attack:
        return attack
    own: Table = attack | {"sensors": [each.name for each in hold.held]}
    outputs = [output for each in hold.held for output in each.outputs]
    if isinstance(attack.get("value"), list):
        own["value"] = [attack["value"][each] for each in outputs]
    if "values" in attack:
        own["values"] = [[row[each] for each in outputs] for row in attack["values"]]
    return own
