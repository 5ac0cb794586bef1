"""The built-in plants. Keyword arguments of `Plant`, such as Q or dt, override their own."""

from collections.abc import Callable

from sigmaloop.plant import Plant
from sigmaloop.plants.grid import grid_39
from sigmaloop.plants.tanks import quadruple_tank, quadruple_tank_nmp
from sigmaloop.plants.textbook import batch_reactor, cart_pendulum, miao, mo_sinopoli

__all__ = ["PLANTS"]

PLANTS: dict[str, Callable[..., Plant]] = {
    "miao": miao,
    "mo-sinopoli": mo_sinopoli,
    "quadruple-tank": quadruple_tank,
    "quadruple-tank-nmp": quadruple_tank_nmp,
    "batch-reactor": batch_reactor,
    "cart-pendulum": cart_pendulum,
    "grid-39": grid_39,
}
