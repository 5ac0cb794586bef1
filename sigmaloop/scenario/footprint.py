"""Keys that are each within their limit, but together would fill the memory.

This needs only the plant's sizes, so it comes before the design, which may take minutes.
"""

from sigmaloop.attacker.attacks.base import Attack
from sigmaloop.base.errors import InputError
from sigmaloop.base.limits import MAX_STORE_BYTES
from sigmaloop.plant.plant import Plant
from sigmaloop.spec.experiment import Faults

_LEARNERS_MATRICES = 4  # that a fit holds at once


def check_lateness(plant: Plant, faults: Faults) -> None:
    """To put a late measurement in its place, the filter keeps a covariance for each step."""
    window = faults.window
    _check(
        (window + 1) * plant.n**2,
        "delay" if faults.delay >= faults.jitter else "jitter",
        f"filtering {plant.n:,} states with packets up to {window} steps late",
        "shorten it, or reduce the model",
    )


def check_rollback(plant: Plant, steps: int) -> None:
    task = f"rolling {plant.n:,} states back by {steps:,} steps"
    _check(steps * plant.n**2, "rollback", task, "shorten it, or reduce the model")


def check_attack(plant: Plant, attack: Attack) -> None:
    if attack.learns:
        _check(
            _LEARNERS_MATRICES * (plant.p**2 + plant.n) ** 2,
            "learner",
            f"fitting the {plant.p**2:,} entries of Σ",
            'use fewer outputs, or "oracle"',
        )
    record = getattr(attack, "record", None)
    if attack.kind == "replay" and record:
        width = sum(plant.p if link == "sensor" else plant.m for link in attack.links)
        _check(record * width, "record", f"{record:,} steps of {width:,} channels", "record fewer")


def _check(numbers: int, key: str, task: str, cure: str) -> None:
    if 8 * numbers > MAX_STORE_BYTES:
        raise InputError(
            key,
            f"{task} would take {-(-8 * numbers // 2**20):,} MiB, over the limit of "
            f"{MAX_STORE_BYTES >> 20:,} MiB; {cure}.",
        )
