"""A simulated plant as a Modbus device, in real time."""

import time
from collections.abc import Callable, Iterator
from typing import NoReturn

import numpy as np

from protocol.addresses import Address
from protocol.modbus.bank import Bank
from protocol.modbus.server import serving
from sigmaloop.base.keystream import seed_key
from sigmaloop.base.names import shown_name
from sigmaloop.plant.dynamics import first_state, noise
from sigmaloop.scenario.scenario import Scenario, experiment_of
from sigmaloop.simulation.assembly import build_plant
from sigmaloop.spec.modbus import Registers, register_map


def serve(
    scenario: Scenario, address: Address, show: Callable[[str], None], *, hold: bool
) -> NoReturn:
    """Until it is interrupted. With `hold`, the plant stands still until the first write."""
    experiment, keys = experiment_of(scenario), [seed_key(scenario.seed, "noise")]
    plan, model, period = experiment.plant, experiment.model, experiment.clock.period
    plant, noises = build_plant(plan, first_state(plan, keys), keys), noise(plan.dynamics, keys)
    applied = np.zeros(model.m) + experiment.estimator.actuator.first_input
    bank = Bank(register_map(experiment.modbus, model.p, model.m), applied)
    w, v = next(noises)
    bank.show(plant.measure(v)[0])
    with serving(address, bank) as bound, np.errstate(all="ignore"):
        show("\n".join(_description(scenario, bound, hold=hold)))
        if hold:
            bank.written.wait()
        clock = StepClock(time.monotonic() + period / 2, period)
        while True:
            time.sleep(max(0, clock.due - time.monotonic()))
            command, written_at = bank.take_command()
            applied = np.where(np.isfinite(command), command, applied)
            plant.advance(applied.clip(model.u_min, model.u_max)[None], w)
            w, v = next(noises)
            bank.show(plant.measure(v)[0])
            clock.tick(written_at)


class StepClock:
    """A step a period, placed half a period after a controller's writes.

    A real plant moves all the time, and this one in steps. A step that fell between a controller's
    read and its write would add a whole sample of delay. The steps never stray from real time by
    more than a period.
    """

    def __init__(self, first: float, period: float) -> None:
        self.due = self._on_the_grid = first
        self._period = period

    def tick(self, written_at: float | None) -> None:
        period, shift = self._period, self.due - self._on_the_grid
        if written_at is not None:
            shift += ((written_at - self.due) % period - period / 2) / 2
        self._on_the_grid += period
        self.due = self._on_the_grid + min(max(shift, -period), period)


def _description(scenario: Scenario, address: Address, *, hold: bool) -> Iterator[str]:
    experiment, plant = experiment_of(scenario), scenario.plant
    layout, period = register_map(experiment.modbus, plant.p, plant.m), experiment.clock.period
    pace = f" (plant.dt is {plant.dt:g})" if plant.dt not in (None, period) else ""
    yield f"{plant.name or 'The plant'} is unit {layout.unit} at {address.host}:{address.port}."
    yield f"It takes a step every {period:g} s{pace}{', from the first write' * hold}."
    yield from _map_lines(layout.outputs, plant.outputs, "read")
    yield from _map_lines(layout.inputs, plant.inputs, "write")
    yield "Registers count from 0. Ctrl-C stops it."


def _map_lines(layout: Registers, names: tuple[str, ...], verb: str) -> Iterator[str]:
    for channel, name in enumerate(names):
        form = f"{'high' if layout.word_order == 'big' else 'low'} word first"
        if layout.range is not None:
            form = "{} to {} for {:g} to {:g}".format(*layout.counts, *layout.range[:, channel])
        place = layout.name(layout.first + channel * layout.words, layout.words)
        yield f"  {verb:<7}{place:<28}{shown_name(name)}: {layout.type}, {form}"
