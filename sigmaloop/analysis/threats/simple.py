"""The threats that need little or no model. They are tried on ladders of sizes."""

from collections.abc import Iterator

import numpy as np

from sigmaloop.analysis.threats.planned import FURTHEST, exposed_channels, rounded
from sigmaloop.analysis.threats.target import Family, Stance, Target
from sigmaloop.attacker.attacks.shorten import length_weights
from sigmaloop.spec.component import Link, Table
from sigmaloop.spec.units import link_noise

BLANKING = "blanking"

# In deviations of the channel's noise. The largest are pulses, which race the alarm.
_BIASES = (1, 2, 3, 4.5, 6.5, 12, 50, 1000)
_RAMP_ENDS = (4, 12, 40, 120, 400)
_FACTORS = (-1, 0.5, 0.9, 1.5)
_RECORDING = 50
_FAINTEST_PUSH = 0.1  # deviations of the command


def injection_threats(target: Target) -> Iterator[Family]:
    sizes: list[list[Table]]
    for link in target.links:
        noise = link_noise(target.model, link)
        if not target.forgeable(link):  # every change fails the same check, whatever its size
            sizes = [[{"kind": "bias", "link": link}], [{"kind": "replay", "link": link}]]
            yield Family(f"forging, on the {link} link", f"forges {link} packets", sizes)
            continue
        for channel in exposed_channels(target, link):
            name = target.channel_name(link, channel)
            where: Table = {"link": link, "channels": [channel]}
            units = [sign * noise[channel] for sign in target.signs]
            sizes = [
                [{"kind": "bias", **where, "value": rounded(size * unit)}]
                for size in _BIASES
                for unit in units
            ]
            yield Family(f"bias, on {name}", f"adds a constant to {name}", sizes)
            sizes = [
                [{"kind": "ramp", **where, "slope": rounded(end * unit / target.steps)}]
                for end in _RAMP_ENDS
                for unit in units
            ]
            yield Family(f"ramp, on {name}", f"adds a ramp to {name}", sizes)


def scaling_threats(target: Target) -> Iterator[Family]:
    """Scaling commutes with every Σ."""
    yield Family(BLANKING, "sends zeros for the measurements", [[{"kind": "scale"}]])
    model = target.model
    rests = {"sensor": model.y_target, "actuator": model.u_target}
    for link in filter(target.forgeable, target.links):
        factors = _FACTORS + (0,) * (link == "actuator")
        sizes = [[{"kind": "scale", "link": link, "factor": factor}] for factor in factors]
        yield Family(f"scale, on the {link} link", f"scales each {link} packet", sizes)
        if rests[link].any() and target.scheme(link).kind != "none":
            yield _shortening(target, link)


def _shortening(target: Target, link: Link) -> Family:
    noise = link_noise(target.model, link)
    lengths = noise * length_weights(target.scheme(link), len(noise), None)
    sizes = [
        [{"kind": "shorten", "link": link, "slope": rounded(sign * end * unit / target.steps)}]
        for end in _RAMP_ENDS
        for sign in target.signs
        for unit in {rounded(lengths.min()), rounded(lengths.max())}
    ]
    return Family(f"shorten, on the {link} link", f"shortens each {link} packet", sizes)


def masking_threats(target: Target) -> Iterator[Family]:
    """The sensors are made to look calm, while the plant drifts or is pushed."""
    if not target.forgeable("sensor"):
        return
    replay = {"kind": "replay", "start": min(_RECORDING, max(target.steps // 3, 1))}
    replay["record"] = replay["start"]
    yield Family("replay", "replays old measurements", [[replay]])
    for stance in target.stances("sensor"):
        if stance.decodes and not stance.keys:
            yield stance.family("innovation", "flips each residual", [[{"kind": "innovation"}]])
    if not target.forgeable("actuator"):
        return
    # Among attacks that could go on for ever, the plainer is sized further, and so ranks first.
    pushes = _pushes(target, (3, 2 * FURTHEST))
    bias = {"kind": "bias", "link": "actuator"}
    sizes = [[replay, bias | {"value": push, "start": replay["start"]}] for push in pushes]
    yield Family("replay, with a push", "replays old measurements and adds to the commands", sizes)
    sizes = [[{"kind": "scale"}, bias | {"value": push}] for push in pushes]
    yield Family("blanking, with a push", "blanks the measurements and adds to the commands", sizes)
    pushes = _pushes(target, (1.5, 10, 3 * FURTHEST))
    for stance in target.stances("sensor", "actuator"):
        sizes = [[{"kind": "covert", "input": push}] for push in pushes]
        yield stance.family("covert", "adds to the commands and hides that from the sensors", sizes)


def _pushes(target: Target, multiples: tuple[float, ...]) -> list[list[float]]:
    """Constant inputs that take the open loop so many times the way to a limit, by the best one."""
    model, limits = target.model, target.limits
    pushes = np.diag(link_noise(model, "actuator"))
    pushes = np.vstack([sign * pushes for sign in target.signs])
    moved, reached = np.zeros((len(pushes), model.n)), np.zeros(len(pushes))
    down, up = limits.room
    for _ in range(target.steps):
        moved = moved @ model.A.T + pushes @ model.B.T
        reached = np.maximum(reached, np.maximum(moved / up, -moved / down).max(axis=1))
        if reached.max() * _FAINTEST_PUSH > max(multiples):
            break
    if not reached.any():
        return []
    best = np.log(reached.clip(1e-100)).round(6).argmax()
    sizes = sorted({max(multiple / reached[best], _FAINTEST_PUSH) for multiple in multiples})
    return [[rounded(size * entry) for entry in pushes[best]] for size in sizes]


def dropping_threats(target: Target) -> Iterator[Family]:
    """No code stops these. They fit into whatever silence the link's declared faults excuse."""
    for link in target.links:
        drop: Table = {"kind": "drop", "link": link}
        sizes, excused = [[drop]], target.plan(link).missing_limit - 1
        if excused:  # −1 where silence never alarms
            sizes += [[drop | {"probability": share}] for share in (0.2, 0.5)]
        for burst in {excused, (excused + 1) // 2} if excused > 0 else ():
            sizes += [
                [drop | {"burst": burst, "every": burst + gap}] for gap in (1, 2, 2 * burst + 1)
            ]
        yield Stance().family(f"drop, on the {link} link", f"drops {link} packets", sizes)
