"""The built-in nonlinear plants by name. Each is imported when it is wanted."""

import importlib

from sigmaloop.plant.nonlinear.base import NonlinearPlant

HOMES = {
    "quadruple-tank-nonlinear": "tanks:QuadrupleTank",
    "quadruple-tank-nmp-nonlinear": "tanks:QuadrupleTankNmp",
    "cart-pendulum-nonlinear": "pendulum:CartPendulum",
    "ricker-reactor": "ricker:RickerReactor",
}


def built_in_class(name: str) -> type[NonlinearPlant]:
    module, attribute = HOMES[name].split(":")
    cls: type[NonlinearPlant] = getattr(
        importlib.import_module(f"{__package__}.{module}"), attribute
    )
    return cls
