"""Reading [response]."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sigmaloop.base.arrays import read_only
from sigmaloop.base.errors import InputError, under
from sigmaloop.base.matrices import as_vector
from sigmaloop.defender.detectors.calibration import chi2_quantile
from sigmaloop.plant.plant import Plant
from sigmaloop.scenario import footprint
from sigmaloop.scenario.added_states import padded
from sigmaloop.scenario.safety import state_limits
from sigmaloop.scenario.settings import ResponseSettings, ShutdownSettings
from sigmaloop.spec.component import Table
from sigmaloop.spec.experiment import Experiment
from sigmaloop.spec.response import Screening, Shutdown, TripRule
from sigmaloop.spec.tables import as_table, checked, table_of, take

_DISAGREEMENT = 1e-3  # the share of honest measurements that seem not to fit the model


class Response(NamedTuple):
    settings: ResponseSettings
    trip: TripRule | None
    actuator_trip: TripRule | None
    shutdown: Shutdown | None
    table: Table  # with the defaults filled in; empty if none was given

    def screening(
        self, outputs: int, false_alarm_rate: float, threshold: float
    ) -> Screening | None:
        """`threshold` is the χ² test's. If it was calibrated, these are scaled with it."""
        if not (self.settings.discard or self.settings.rollback):
            return None
        scale = threshold / chi2_quantile(outputs, false_alarm_rate)
        largest_false = chi2_quantile(outputs, _DISAGREEMENT * false_alarm_rate)
        agreement = chi2_quantile(outputs, _DISAGREEMENT)
        return Screening(self.settings.rollback, scale * largest_false, scale * agreement)


def read_response(table: Table, plant: Plant) -> Response:
    if not table:
        return Response(ResponseSettings(), None, None, None, {})
    trip = actuator_trip = shutdown = None
    with under("response"):
        given = {key: take(table, key) for key in ("trip", "shutdown")}
        settings = checked(ResponseSettings, table, given)
        footprint.check_rollback(plant, settings.rollback)
        filled = table_of(settings)
        for key in given:
            if given[key] is not None and not plant.m:
                raise InputError(key, "the plant has no input, so there is nothing to trip.")
        if given["trip"] is not None:
            with under("trip"):
                trip, actuator_trip, filled["trip"] = _read_trip(as_table(given["trip"]))
        if given["shutdown"] is not None:
            with under("shutdown"):
                keys = checked(ShutdownSettings, as_table(given["shutdown"]))
                shutdown, filled["shutdown"] = _read_shutdown(keys, plant), table_of(keys)
    return Response(settings, trip, actuator_trip, shutdown, filled)


def _read_trip(table: Table) -> tuple[TripRule, TripRule | None, Table]:
    """The rule, the actuator's own if it has one, and the table of both."""
    own, rule = take(table, "actuator"), _read_rule(table, "actuator")
    if own is None:
        return rule, None, table_of(rule)
    with under("actuator"):
        own = _read_rule(as_table(own))
    return rule, replace(own, on=own.on or rule.on), table_of(rule) | {"actuator": table_of(own)}


def _read_rule(table: Table, *others: str) -> TripRule:
    rule = checked(TripRule, table, others)
    if rule.alarms > rule.within:
        raise InputError("alarms", "a step has one alarm at most; raise `within`.")
    return rule


def _read_shutdown(keys: ShutdownSettings, plant: Plant) -> Shutdown:
    lower, upper = (
        None if value is None else state_limits(padded(value, plant, none), key, plant, none)
        for key, value, none in (("min", keys.min, -np.inf), ("max", keys.max, np.inf))
    )
    if lower is not None and upper is not None and (lower >= upper).any():
        raise InputError("min", "it must be below `max` for every state.")
    return read_only(Shutdown(as_vector(keys.input, "input", plant.m), keys.steps, lower, upper))


def response_warnings(experiment: Experiment) -> Iterator[str]:
    plan = experiment.estimator
    actuator, link = plan.actuator, plan.actuator.link
    if actuator.watchdog and not link.width:
        raise InputError("actuator.watchdog", "the plant has no input; remove this key.")
    if actuator.trip and not (actuator.watchdog or link.missing_limit):
        yield (
            "response.trip: the estimator trips by falling silent, but with missing_limit = 0 the "
            "actuator never minds silence; set actuator.watchdog."
        )
    if experiment.shutdown and not (actuator.trip or actuator.watchdog):
        yield "response.shutdown: nothing can trip the plant; set response.trip or a watchdog."
    if actuator.watchdog and actuator.watchdog <= link.faults.window:
        yield (
            f"actuator.watchdog: commands can be {link.faults.window} steps late, so it may trip "
            "before the first one arrives; raise it."
        )
