"""Reading [response]."""

from collections.abc import Iterator
from typing import NamedTuple

from sigmaloop.base.errors import InputError, under
from sigmaloop.defender.detectors.calibration import chi2_quantile
from sigmaloop.plant.plant import Plant
from sigmaloop.scenario import footprint
from sigmaloop.scenario.settings import ResponseSettings
from sigmaloop.spec.component import Table
from sigmaloop.spec.experiment import EstimatorPlan
from sigmaloop.spec.response import Screening, TripRule
from sigmaloop.spec.tables import as_table, checked, table_of, take

_DISAGREEMENT = 1e-3  # the share of honest measurements that seem not to fit the model


class Response(NamedTuple):
    settings: ResponseSettings
    trip: TripRule | None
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
        return Response(ResponseSettings(), None, {})
    with under("response"):
        given, trip = take(table, "trip"), None
        settings = checked(ResponseSettings, table, ["trip"])
        footprint.check_rollback(plant, settings.rollback)
        if given is not None:
            with under("trip"):
                trip = checked(TripRule, as_table(given))
                if trip.alarms > trip.within:
                    raise InputError("alarms", "a step has one alarm at most; raise `within`.")
                if not plant.m:
                    raise InputError("", "the plant has no input, so there is nothing to trip.")
    return Response(settings, trip, table_of(settings) | ({"trip": table_of(trip)} if trip else {}))


def response_warnings(plan: EstimatorPlan) -> Iterator[str]:
    actuator, link = plan.actuator, plan.actuator.link
    if actuator.watchdog and not link.width:
        raise InputError("actuator.watchdog", "the plant has no input; remove this key.")
    if actuator.trip and not (actuator.watchdog or link.missing_limit):
        yield (
            "response.trip: the estimator trips by falling silent, but with missing_limit = 0 the "
            "actuator never minds silence; set actuator.watchdog."
        )
    if actuator.watchdog and actuator.watchdog <= link.faults.window:
        yield (
            f"actuator.watchdog: commands can be {link.faults.window} steps late, so it may trip "
            "before the first one arrives; raise it."
        )
