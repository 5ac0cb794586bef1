"""The `kind` of [estimator] and of [controller]: the bank, or a plug-in."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from sigmaloop.base.errors import InputError, under
from sigmaloop.defender.controllers.base import Linear
from sigmaloop.defender.estimators.bank.estimator import Bank
from sigmaloop.defender.estimators.base import Estimator, Extended, Kalman
from sigmaloop.plant.plant import Plant, origin_of
from sigmaloop.scenario.builder import Chosen, ComponentBuilder, create, kind_class
from sigmaloop.scenario.names import named_devices
from sigmaloop.scenario.response import Response
from sigmaloop.scenario.settings import EstimatorSettings
from sigmaloop.spec.component import Family, Plugin, Table
from sigmaloop.spec.experiment import Experiment
from sigmaloop.spec.physics import Physics
from sigmaloop.spec.response import TripRule
from sigmaloop.spec.tables import as_table, keys_of, match, table_of, take
from sigmaloop.theory.drive import output_levels


def take_kind(
    family: Family, table: Table, shared: Sequence[str], plugins: Sequence[Plugin]
) -> tuple[Chosen, Table]:
    """Remove the kind and its own keys from `table`, and give those too, with their defaults."""
    with under(family):
        with under("kind"):
            cls, _ = kind_class(family, given := take(table, "kind"), plugins)
        own = as_table({key: take(table, key) for key in keys_of(cls)})
        # A key that nobody knows goes along, to be refused with all the choices.
        own |= {key: table[key] for key in table if match(key, shared) not in shared}
        chosen = Chosen(*create(family, own | as_table({"kind": given}), shared, plugins))
    return chosen, as_table({"kind": given and chosen.kind}) | table_of(chosen.component)


def filter_physics(estimator: Chosen, keys: EstimatorSettings, plant: Plant) -> Physics | None:
    """What an extended filter follows. On a linear plant that filter is the ordinary one."""
    own, origin = estimator.component, origin_of(plant)
    extended = type(own) is Extended or (isinstance(own, Bank) and own.filter == "ekf")
    if keys.K is not None and (extended or isinstance(own, Bank)):
        who = "the bank" if isinstance(own, Bank) else "the extended filter"
        raise InputError("estimator.K", f"{who} works out its own gain; remove this key.")
    if extended and origin.fmu:
        raise InputError(
            "estimator.filter" if isinstance(own, Bank) else "estimator.kind",
            'the extended filter needs the plant\'s equations, which an FMU hides; use "kalman".',
        )
    by_default = isinstance(own, Bank) and own.filter is None and not origin.fmu
    return origin.physics if extended or by_default else None


def response_with(estimator: Chosen, response: Response, plant: Plant) -> Response:
    """A bank that no filter fits has nothing to control on, so it always has a trip rule."""
    own, keys = estimator.component, response.settings
    if type(own) not in (Kalman, Extended) and (keys.discard or keys.rollback):
        raise InputError(
            "response.discard" if keys.discard else "response.rollback",
            f"it is for the Kalman filter, and '{estimator.kind}' decides for itself what to leave "
            "out; remove this key.",
        )
    if isinstance(own, Bank) and plant.m and not response.trip:
        return response._replace(trip=TripRule(alarms=1, within=1))
    return response


def silence_rate(estimator: Chosen, false_alarm_rate: float) -> float:
    """How often a link's own losses may raise an alarm. Under a bank, that blames a device."""
    own = estimator.component
    return own.false_alarm_rate if isinstance(own, Bank) else false_alarm_rate / 100


def with_own_parts(
    experiment: Experiment, estimator: Chosen, controller: Chosen, builder: ComponentBuilder
) -> Experiment:
    plan, own = experiment.estimator, estimator.component
    builder = replace(builder, model=plan.model)
    assert isinstance(own, Estimator)
    if type(own) not in (Kalman, Extended):
        own.devices = {each.name: list(each.outputs) for each in plan.sensors}
        if isinstance(own, Bank):
            _brief(own, experiment)
        plan = replace(plan, own_estimator=builder.settled("estimator", estimator))
    if type(controller.component) is not Linear:
        if not plan.model.m:
            raise InputError("controller.kind", "the plant has no input; remove this key.")
        plan = replace(plan, own_controller=builder.settled("controller", controller))
    return replace(experiment, estimator=plan)


def bank_warnings(experiment: Experiment) -> Iterator[str]:
    plan = experiment.estimator
    if not plan.bank:
        return
    if plan.actuator.trip and plan.actuator.trip.on == "links":
        yield (
            'response.trip: with on = "links" the plant runs on even when none of the bank\'s '
            "filters fits; remove that key."
        )
    owned = {each.name for each in experiment.attacker.sensor_scheme.devices if each.owned}
    if trusted := owned & set(plan.bank.attributes["trust"]):
        yield f"estimator.trust: the attacker owns '{min(trusted)}', which is never left out."


def _brief(bank: Bank, experiment: Experiment) -> None:
    plan = experiment.estimator
    bank.trust = list(named_devices(bank.trust or [], list(bank.devices), "estimator.trust"))
    noise = np.sqrt(np.diag(experiment.plant.dynamics.R))
    bank.noisy = (noise > 0) & (noise >= output_levels(experiment))
    for each in plan.sensors:
        bank.noisy[list(each.outputs)] &= not each.link.faults.float32
    lossless = not plan.link.faults.unreliable and plan.link.missing_limit == 1
    bank.flawless = lossless and not plan.physics
