"""Each channel in units of its own noise, so that metres and pascals can be mixed and compared."""

from dataclasses import replace

import numpy as np

from sigmaloop.base.arrays import Array, read_only
from sigmaloop.spec.component import Link
from sigmaloop.spec.model import Model

# In deviations of the noise. A run has diverged before this, so a larger size is never met, and a
# mask that was sized for one would round the signal away.
_LARGEST_SIGNAL = 1e10


def link_noise(model: Model, link: Link) -> Array:
    """Each channel's attack-free standard deviation: the residual's, or the command's."""
    if link == "sensor":
        return np.sqrt(np.diag(model.S))
    command = model.spread.command
    return np.where(command > 0, command, command.max(initial=0) or 1.0)


def in_units(model: Model, link: Link, units: Array) -> Model:
    """The same loop, with each channel of the link divided by its entry of `units`."""
    column, square, spread = units[:, None], np.outer(units, units), model.spread
    if link == "sensor":
        output, peak = np.minimum([spread.output, spread.output_peak] / units, _LARGEST_SIGNAL)
        spread = replace(spread, output=output, output_peak=peak)
        offset = model.output_offset / units if np.any(model.output_offset) else 0.0
        scaled = replace(
            model, C=model.C / column, R=model.R / square, S=model.S / square, K=model.K * units,
            spread=spread, output_offset=offset,
        )  # fmt: skip
    else:
        command, peak = [spread.command, spread.command_peak] / units
        scaled = replace(
            model, B=model.B * units, L=model.L / column, input_weight=model.input_weight * square,
            u_target=model.u_target / units, u_min=model.u_min / units, u_max=model.u_max / units,
            watermark=model.watermark / square,
            spread=replace(spread, command=command, command_peak=peak),
        )  # fmt: skip
    return read_only(_with_controller_in(scaled, link, units))


def _with_controller_in(model: Model, link: Link, units: Array) -> Model:
    own, column = model.compensator, units[:, None]
    if link == "sensor":
        targets = [replace(each, y=each.y / units) for each in model.targets]
        own = own and replace(own, G=own.G * units, D=own.D * units)
    else:
        targets = [
            replace(each, u=each.u / units, feedforward=each.feedforward / units)
            for each in model.targets
        ]
        own = own and replace(own, H=own.H / column, D=own.D / column, W=own.W * units)
    return replace(model, compensator=own, targets=tuple(targets))
