"""Attacks from some devices, by one who knows that the estimator may leave a device out."""

from collections.abc import Iterator
from itertools import product

import numpy as np

from sigmaloop.analysis.threats.planned import rounded
from sigmaloop.analysis.threats.target import Family, Target
from sigmaloop.base.arrays import Array
from sigmaloop.spec.component import Table
from sigmaloop.theory.holding.quiet_lie import quiet_lies

# Sizes are in deviations of the sensor's noise.
_BIASES, _SLOPES, _PULSES = (2, 4, 8, 1e3), (0.01, 0.03, 0.1, 0.5), (5, 30)
_SHIFTS = (0.7, 1.4, 2.2, 4)  # of a filter's whitened residual
_FRAMED = 4  # honest devices
_UNKNOWNS = 400  # steps × outputs in a planned lie
_RHYTHMS = ((1, 2), (5, 10), (20, 80))  # steps on, in so many


def loud_lies(target: Target) -> Iterator[Family]:
    """Any sound estimator would see these."""
    biases = [[{"kind": "bias", "value": _times(target, each)}] for each in _BIASES[::-1]]
    yield Family("a steady lie", "adds a constant", biases)
    frozen = {"kind": "replay", "record": 1, "start": target.steps // 4 + 1}
    yield Family("a frozen value", "freezes what is measured there", [[frozen]])
    draws = np.random.default_rng(0).normal(size=(31, target.model.p))
    noises = [_repeated(target, size * draws) for size in _PULSES]
    yield Family("noise", "adds noise", [[each] for each in noises])


def cunning_lies(target: Target) -> Iterator[Family]:
    ramps = [{"kind": "ramp", "slope": _times(target, each)} for each in _SLOPES]
    yield Family("a slow lie", "adds a slow ramp", [[each] for each in ramps])
    # The filters that followed the lie then disagree with the honest devices.
    stops = (target.steps // 4, target.steps // 2)
    released = [[each | {"stop": stop}] for each, stop in product(ramps, stops)]
    yield Family("a slow lie, let go", "leads the filters astray and lets go", released)
    pulses = [
        [_repeated(target, size * (np.arange(every) < on)[:, None] * np.ones(target.model.p))]
        for size, (on, every) in product(_PULSES, _RHYTHMS)
    ]
    yield Family("on and off", "switches a lie on and off", pulses)
    sizes = [[each] for each in _planned(target, ())]
    yield Family("under the threshold", "stays just under the filter's threshold", sizes)
    for name, outputs in _honest(target):
        sizes = [[each] for each in _planned(target, outputs)]
        yield Family(f"framing {name}", f"lies so that {name} looks the bad one", sizes)


def silences(target: Target) -> Iterator[Family]:
    drop: Table = {"kind": "drop", "sensors": [each.name for each in target.held]}
    bursts = [[drop | {"burst": on, "every": every}] for on, every in _RHYTHMS]
    if target.held:
        yield Family("silence", "drops those packets, always or in bursts", [[drop], *bursts])


def lies_with_drops(target: Target) -> Iterator[Family]:
    """Dropping needs no key, and forces the estimator to rely on the liar."""
    for name, outputs in _honest(target):
        drop = {"kind": "drop", "sensors": [name]}
        sizes = [[each, drop] for each in _planned(target, outputs)]
        yield Family(f"a lie, with {name} silenced", f"lies while it silences {name}", sizes)


def _honest(target: Target) -> list[tuple[str, tuple[int, ...]]]:
    devices = target.experiment.attacker.sensor_scheme.devices
    others = [each for each in devices if target.held and each not in target.held]
    return [(each.name, tuple(each.outputs)) for each in others[:_FRAMED]]


def _planned(target: Target, unheard: tuple[int, ...]) -> Iterator[Table]:
    held = target.channels("sensor")
    steps = max(min(target.steps - 1, _UNKNOWNS // len(held)), 1)
    lies, moves = quiet_lies(target.model, held, unheard, steps)
    for state in target.most_exposed(moves)[:1]:
        for shift in _SHIFTS:
            rows = np.sign(target.nearest_limit(state)) * shift * lies[state]
            values = [list(map(rounded, row)) for row in rows.tolist()]
            yield {"kind": "sequence", "values": values, "then": "hold"}


def _noise(target: Target) -> Array:
    """Each sensor's own, or for one that is nearly exact its residual's."""
    R, S = np.diag(target.model.R), np.diag(target.model.S)
    return np.asarray(np.sqrt(np.where(R > 1e-3 * S, R, S)))


def _times(target: Target, size: float) -> list[float]:
    return [rounded(size * each) for each in _noise(target)]


def _repeated(target: Target, sizes: Array) -> Table:
    rows = sizes * _noise(target)
    return {
        "kind": "sequence",
        "values": [list(map(rounded, row)) for row in rows],
        "then": "repeat",
    }
