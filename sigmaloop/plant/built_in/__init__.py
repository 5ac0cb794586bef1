"""The built-in plants, each as the keyword arguments of `Plant`."""

from collections.abc import Callable

from sigmaloop.plant.built_in.grid import grid_39
from sigmaloop.plant.built_in.redundant import three_inertias, vehicle
from sigmaloop.plant.built_in.tanks import quadruple_tank, quadruple_tank_nmp
from sigmaloop.plant.built_in.textbook import batch_reactor, cart_pendulum, miao, mo_sinopoli
from sigmaloop.spec.component import Table

PLANTS: dict[str, Callable[[], Table]] = {
    "miao": miao,
    "mo-sinopoli": mo_sinopoli,
    "quadruple-tank": quadruple_tank,
    "quadruple-tank-nmp": quadruple_tank_nmp,
    "batch-reactor": batch_reactor,
    "cart-pendulum": cart_pendulum,
    "grid-39": grid_39,
    "vehicle": vehicle,
    "three-inertias": three_inertias,
}
