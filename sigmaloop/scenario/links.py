"""Planning the two attacked links and the actuator behind the second."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sigmaloop.base.arrays import read_only
from sigmaloop.base.errors import InputError, suggest, under
from sigmaloop.plant.plant import Plant
from sigmaloop.plugins.registry import declares
from sigmaloop.scenario import footprint
from sigmaloop.scenario.converters import fitted, read_converter
from sigmaloop.scenario.settings import AlarmSettings, CommandLimits, ConverterSettings
from sigmaloop.spec.component import LINKS, ComponentSpec, Link, Table
from sigmaloop.spec.experiment import ActuatorPlan, Clock, EstimatorPlan, Faults, LinkPlan, Scheme
from sigmaloop.spec.model import Model
from sigmaloop.spec.quantisation import Converter
from sigmaloop.spec.tables import as_table, checked, keys_of, table_of, take
from sigmaloop.theory.feedback import compensator_of, state_feedback_loop

_GATE = 7.0  # deviations; a genuine command passes it about once in 10¹¹ steps
_ABSURD = 1e6  # times the usual size of a command
_LARGEST_CHECKED = 600  # states, with the delayed commands
WALL_CLOCK_SLACK = 2  # steps; a busy machine misses a deadline now and then


class LinkKeys(NamedTuple):
    """[links.sensor], [links.actuator] or a device's `link`."""

    width: int
    faults: Faults
    converter: Converter | None
    word: int | None
    table: Table  # with the defaults filled in


class CodedLink(NamedTuple):
    plan: LinkPlan
    scheme: Scheme
    key: str  # of the link's table


def read_link(table: Table, width: int) -> LinkKeys:
    converter_keys = keys_of(ConverterSettings)
    given = checked(ConverterSettings, as_table({key: take(table, key) for key in converter_keys}))
    faults = checked(Faults, table, converter_keys)
    converter = read_converter(given, width, float32=faults.float32)
    return LinkKeys(width, faults, converter, given.word, table_of(faults) | table_of(given))


def read_links(table: Table, plant: Plant) -> dict[Link, LinkKeys]:
    links = {}
    for name, width in zip(LINKS, (plant.p, plant.m), strict=True):
        with under(f"links.{name}"):
            links[name] = read_link(as_table(take(table, name, {})), width)
    for unknown in table:
        raise InputError(
            f"links.{unknown}",
            f"faults go in [links.sensor] or [links.actuator]; {suggest(unknown, links)}",
        )
    with under("links.sensor"):
        footprint.check_lateness(plant, links["sensor"].faults)
    return links


def coded_link(keys: LinkKeys, code: ComponentSpec, scheme: Scheme, key: str) -> CodedLink:
    """The link with its code fitted to it. `key` is that of the link's table."""
    with under(key):
        plan = fitted(LinkPlan(keys.width, code, keys.faults, converter=keys.converter), keys.word)
    scheme = replace(scheme, units=plan.code.units, converter=plan.converter, words=plan.words)
    return CodedLink(plan, scheme, key)


def with_alarms(
    link: LinkPlan, alarms: AlarmSettings, silence_rate: float, clock: Clock
) -> LinkPlan:
    faults = link.faults
    if faults.burst is not None and faults.loss > faults.burst / (faults.burst + 1):
        shortest = faults.loss / (1 - faults.loss)
        raise InputError("burst", f"this much loss needs bursts of {shortest:.3g} or more.")
    limit = alarms.missing_limit
    if limit is None:
        limit = _unexplained_silence(faults, silence_rate)
        limit += WALL_CLOCK_SLACK * clock.real_time
    return replace(link, missing_limit=limit, alarm_on_rejected=alarms.alarm_on_rejected)


def plan_actuator(
    sensor: LinkPlan,
    link: LinkPlan,
    model: Model,
    limits: CommandLimits,
    options: Table,
    clock: Clock,
) -> ActuatorPlan:
    flawless = _is_flawless((sensor, link), clock)
    spread = model.spread
    deviations = limits.gate or (_GATE if declares(link.code, "masked") and flawless else None)
    gate = np.full(model.m, np.inf)
    if deviations is not None:
        # The floor lets through the rounding of a code on a channel that is never used.
        deviation = np.maximum(spread.command, 1e-6 * spread.command.max(initial=0))
        gate = spread.command_peak + deviations * deviation
    absurd = _ABSURD * np.maximum(1, spread.command_peak + spread.command)
    plan = ActuatorPlan(
        link=link, u_min=model.u_min, u_max=model.u_max, gate=gate, absurd=absurd, **options
    )
    return read_only(plan)


def _unexplained_silence(faults: Faults, rate: float) -> int:
    """The shortest silence that the link's own faults cause on fewer than `rate` of the steps."""
    if faults.loss <= rate:
        return faults.window + 1
    staying_lost = faults.loss if faults.burst is None else 1 - 1 / faults.burst
    more = math.ceil(math.log(rate / faults.loss) / math.log(staying_lost)) if staying_lost else 1
    return faults.window + 1 + more


def link_warnings(plan: EstimatorPlan, limits: CommandLimits, clock: Clock) -> Iterator[str]:
    """What the links' faults do to the rest of the loop."""
    sensor, actuator = plan.link, plan.actuator.link
    masked = declares(actuator.code, "masked")
    if masked and limits.gate is None and not _is_flawless((sensor, actuator), clock):
        yield (
            "actuator.gate: it is off by default when packets can be lost or late, so one forged "
            "command acts before any alarm; set it."
        )
    # With several devices, each step has one test, which is independent of the earlier ones.
    overtaking = (sensor.faults.jitter or sensor.faults.reordering) and not plan.devices
    affected = plan.detectors if overtaking else ()
    if summing := [each.kind for each in affected if not declares(each, "memoryless")]:
        yield (
            f"links.sensor: packets that overtake each other have correlated residuals, so the "
            f"{summing[0]} detector can alarm well above its rate; compare it with the twin."
        )
    if not _survives_delay(plan.model, actuator.faults.delay):
        yield (
            f"links.actuator.delay: the controller is unstable with a delay of "
            f"{actuator.faults.delay}; raise controller.input_weight, or shorten the delay."
        )


def _is_flawless(links: Iterable[LinkPlan], clock: Clock) -> bool:
    """Whether no packet is lost or late, without which a command's usual range is unknown."""
    return not (clock.real_time or any(each.faults.unreliable for each in links))


def _survives_delay(model: Model, delay: int) -> bool:
    """Whether the loop is stable with commands so late. One too large to check passes."""
    own = compensator_of(model)
    n, m = model.n + len(own.F), model.m
    if not (delay and m) or (size := n + m * delay) > _LARGEST_CHECKED:
        return True
    loop = np.eye(size, k=-m)  # x and c, then the commands on their way, newest first
    loop[: n + m] = 0
    loop[:n, :n] = state_feedback_loop(model.A, 0 * model.B, model.C, model.L, own)
    loop[: model.n, -m:], loop[n : n + m, :n] = (
        model.B,
        np.hstack([model.L - own.D @ model.C, own.H]),
    )
    return bool(abs(np.linalg.eigvals(loop)).max() < 1)
