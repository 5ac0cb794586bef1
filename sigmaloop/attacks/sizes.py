"""Keys that give a size for each channel, and whose default follows the plant's noise."""

import numpy as np

from sigmaloop.arrays import Array
from sigmaloop.attacks.base import Attack
from sigmaloop.component import Link, Numbers
from sigmaloop.matrices import as_vector
from sigmaloop.model import Model


def link_noise(model: Model, link: Link) -> Array:
    """Each channel's attack-free standard deviation: the residual's, or the command's."""
    if link == "sensor":
        return np.sqrt(np.diag(model.S))
    command = model.spread.command
    return np.where(command > 0, command, command.max(initial=0) or 1.0)


def for_each_link(
    attack: Attack, model: Model, given: Numbers | None, key: str, *, deviations: float
) -> dict[str, Array]:
    """For each attacked link, one row with a column for each channel touched."""
    rows: dict[str, Array] = {}
    for link in attack.links:
        noise = link_noise(model, link)[attack.channels or slice(None)]
        row = deviations * noise if given is None else as_vector(given, key, len(noise))
        rows[link] = row[None]
    return rows
