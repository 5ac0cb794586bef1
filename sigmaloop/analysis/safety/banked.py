"""The bound on a loop with the bank, and what it takes for that to be a proof.

Until it trips, the bank controls on a filter that agrees with all its witnesses, and one of those
hears no device that lies. So x̂ is within a known distance of an honest filter's estimate, which is
within five deviations of the state. Dropped packets change nothing in that, since a witness that
has heard too little agrees with nobody.
"""

from collections.abc import Iterator

import numpy as np

from sigmaloop.analysis.safety.allowance import trips_at_once
from sigmaloop.analysis.safety.case import Case
from sigmaloop.analysis.safety.held import alters_the_signal
from sigmaloop.base.arrays import Array
from sigmaloop.base.words import count, joined
from sigmaloop.defender.estimators.bank.estimator import Bank
from sigmaloop.defender.estimators.bank.fitting import (
    GROWTH,
    allowed_gaps,
    compared_rows,
    variances,
)
from sigmaloop.defender.estimators.base import Estimator
from sigmaloop.plugins.registry import build
from sigmaloop.spec.experiment import Experiment
from sigmaloop.spec.links import every_link
from sigmaloop.theory import covariance
from sigmaloop.theory.forgery import Bound, wrong_commands
from sigmaloop.theory.limits import DEVIATIONS


def bank_of(experiment: Experiment) -> Bank:
    assert experiment.estimator.bank
    bank = build(experiment.estimator.bank, Estimator)
    assert isinstance(bank, Bank)
    return bank


def unmet(case: Case) -> Iterator[str]:
    """Each way in which the scenario is outside the bound's assumptions."""
    experiment, bank = case.experiment, bank_of(case.experiment)
    model, rule = experiment.model, experiment.estimator.actuator.trip
    forged = [each.name for each in case.open if each.side == "sensor"]
    if "actuator" in case.forgeable:
        yield "commands can be forged"
    if len(forged) > bank.tolerate:
        yield f"{joined(forged)} can be forged, but it tolerates {count(bank.tolerate, 'device')}"
    if trusted := [name for name in forged if name not in bank.doubted]:
        yield f"it trusts {joined(trusted)}, which can be forged"
    if not (case.true_model and _errs_as_modelled(experiment)):
        yield "the true plant, its noise, its loads or its start are not those of the model"
    if not bank.flawless or experiment.estimator.actuator.link.faults.unreliable:
        yield "the links may lose or delay packets unremarked"
    elif not (rule and rule.on != "links" and trips_at_once(case.ends)):
        yield "the plant does not trip at the first step that no filter fits, or no command comes"
    if experiment.shutdown:
        yield "a shutdown follows the trip"
    if model.compensator or experiment.estimator.own_controller:
        yield "the controller is not a plain gain on the estimate"
    honest = (each for each in every_link(experiment) if each.name not in forged)
    if any(each.plan.converter or alters_the_signal(each) for each in honest):
        yield "a link rounds its signal"


def bank_bound(case: Case) -> Bound:
    errors = command_errors(case.experiment, [each.name for each in case.open])
    return wrong_commands(case.experiment, case.limits, errors)


def command_errors(experiment: Experiment, liars: list[str]) -> Array:
    """The most by which L x̂ differs from L x, in a step that some filter fits."""
    model, bank = experiment.model, bank_of(experiment)
    layout = bank.layout()
    _, gains = covariance.gains(model, bank.covariances, read=layout.hears)
    steady = variances(compared_rows(model), covariance.corrected(model, bank.covariances, gains))
    own = DEVIATIONS * np.sqrt(steady)
    honest = ~(~layout.left_out @ np.isin(list(bank.devices), liars))
    errors = []
    for candidate, witnesses in enumerate(layout.witnesses):
        if not len(witnesses):  # it hears only trusted devices
            errors.append(own[:, candidate])
            continue
        sound = witnesses[honest[witnesses]]
        gaps = 0 if honest[candidate] else allowed_gaps(steady, candidate, sound, bank.deviations)
        errors.append(GROWTH * (gaps + own[:, sound]).min(axis=1))
    return np.asarray(np.max(errors, axis=0)[model.n :])


def _errs_as_modelled(experiment: Experiment) -> bool:
    """Whether an honest filter's error is centred, and no larger than that filter supposes."""
    model, plant = experiment.model, experiment.plant
    spread = 0 * model.P if plant.start_covariance is None else plant.start_covariance
    pairs = (model.Q, plant.dynamics.Q), (model.R, plant.dynamics.R), (model.P, spread)
    within = all(
        np.linalg.eigvalsh(ours - true)[0] >= -1e-9 * abs(ours).max() for ours, true in pairs
    )
    centred = np.allclose(plant.start, model.first_estimate, rtol=1e-9, atol=0)
    return within and centred and not plant.dynamics.disturbances
