"""Each set of up to so many devices: its reach, its proof, and the fewest devices to harden."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import optimize

from sigmaloop.analysis.plant_time import seconds_a_step
from sigmaloop.analysis.safety import held as proof
from sigmaloop.analysis.safety.forgeable import open_links
from sigmaloop.base.arrays import AnyArray, Array
from sigmaloop.base.errors import ArgumentError
from sigmaloop.plant.plant import origin_of
from sigmaloop.scenario.builder import chi2_level
from sigmaloop.scenario.scenario import Scenario, experiment_of
from sigmaloop.spec.experiment import Experiment, Sensor
from sigmaloop.theory.holding.loop import held_loop
from sigmaloop.theory.holding.redundancy import weakest_mode
from sigmaloop.theory.limits import Limits

MOST_SETS = 2500
_EXACT = 1e-3  # the gap between the reach and an attack that comes near it, as a share
_LEAST_RISK = 1e-15  # no real noise is Gaussian so far out
_BYTES_KEPT = 2**28  # of multipliers; later sets keep none


@dataclass(frozen=True, eq=False)
class Holding:
    """docs/sensors.md defines the figures."""

    sensors: tuple[str, ...]
    reach: Array  # for each state, in `steps` steps
    proved: bool
    inside: bool  # the bound keeps the limits for ever, whether or not its assumptions hold
    nearness: float | None  # of that bound where it is inside, noise included; 1 is a limit
    risk: float | None  # where it is proved: the most chance that noise breaks it in the run
    exact: bool  # an attack is known that attains the reach; if not, that is an upper bound
    steps: int


class Holdings(NamedTuple):
    """These are fields of `Analysis`."""

    holdings: tuple[Holding, ...] = ()
    security_index: int | None = None
    weakest_sensors: tuple[str, ...] = ()
    protect: tuple[str, ...] = ()
    proof_assumes: tuple[str, ...] = ()
    proof_lacks: tuple[str, ...] = ()
    forgeable_sensors: tuple[str, ...] = ()
    certificates: dict[str, AnyArray] | None = None


def check_tolerate(tolerate: object, experiment: Experiment) -> None:
    if isinstance(tolerate, bool) or not isinstance(tolerate, int | np.integer) or tolerate < 1:
        raise ArgumentError("tolerate", f"expected a whole number from 1, but got {tolerate!r}.")
    devices = len(experiment.estimator.devices)
    if tolerate > 1 and not devices:
        raise ArgumentError("tolerate", "this scenario has one sensor device; list [[sensors]].")
    sets = sum(math.comb(devices, size + 1) for size in range(min(int(tolerate), devices)))
    if sets > MOST_SETS:
        raise ArgumentError(
            "tolerate",
            f"that is {sets:,} sets of devices, and the limit is {MOST_SETS:,}; lower it.",
        )


def holdings_of(scenario: Scenario, limits: Limits, tolerate: int) -> Holdings:
    experiment = experiment_of(scenario)
    if not (devices := experiment.estimator.devices):
        return Holdings()
    model, true_model = experiment.model, origin_of(scenario.plant).is_known
    seconds = seconds_a_step(scenario)
    lacks = tuple(proof.unmet(experiment, seconds, true_model=true_model))
    sizes = range(1, min(tolerate, len(devices)) + 1)
    holdings: list[Holding] = []
    multipliers: dict[str, AnyArray] = {}
    for held in (each for size in sizes for each in combinations(devices, size)):
        holding, mu = _holding(experiment, limits, held, assumed=not lacks)
        holdings.append(holding)
        if len(multipliers) * mu.nbytes < _BYTES_KEPT:
            multipliers["+".join(holding.sensors)] = mu
    weakest = weakest_mode(model, [each.outputs for each in devices])
    return Holdings(
        tuple(holdings),
        weakest and len(weakest.devices),
        tuple(devices[each].name for each in weakest.devices) if weakest else (),
        _to_harden([each.name for each in devices], holdings, limits),
        proof.ASSUMPTIONS,
        lacks,
        tuple(each.name for each in open_links(experiment, seconds) if each.side == "sensor"),
        _certificates(experiment, holdings, multipliers),
    )


def share_of_limits(holding: Holding, limits: Limits) -> Array:
    """Each state's reach, where 1 is its nearer limit."""
    room = limits.room.min(axis=0)
    return np.asarray(np.where(np.isfinite(room), holding.reach, 0) / room)


def _holding(
    experiment: Experiment, limits: Limits, held: Sequence[Sensor], *, assumed: bool
) -> tuple[Holding, Array]:
    model, steps = experiment.model, proof.certified_steps(experiment)
    outputs = tuple(sorted(output for each in held for output in each.outputs))
    certificate = proof.certificate_for(model, outputs, steps)
    bound = proof.held_bound(experiment, limits, outputs)
    radius = math.sqrt(chi2_level(experiment.estimator.detectors, model.p))
    unmoved = certificate.reach <= 1e-9 * limits.normal
    proved = assumed and bound.inside
    holding = Holding(
        sensors=tuple(each.name for each in held),
        reach=radius * certificate.reach,
        proved=proved,
        inside=bound.inside,
        nearness=bound.nearness if bound.inside else None,
        risk=float(np.clip(experiment.steps * bound.risk, _LEAST_RISK, 1)) if proved else None,
        exact=bool((unmoved | (certificate.attained >= (1 - _EXACT) * certificate.reach)).all()),
        steps=steps,
    )
    return holding, certificate.mu


def _to_harden(names: list[str], holdings: list[Holding], limits: Limits) -> tuple[str, ...]:
    """The fewest that leave no whole set outside the limits. The most harmful comes first."""
    failing = [[name in each.sensors for name in names] for each in holdings if not each.inside]
    if not failing:
        return ()
    harm = np.array([share_of_limits(each, limits).max() for each in holdings[: len(names)]])
    order = np.argsort(-harm, kind="stable")
    costs = 1 + np.argsort(order) / len(names) ** 2  # which decides only between equally many
    hit = optimize.LinearConstraint(np.array(failing, float), lb=1)
    chosen = optimize.milp(costs, constraints=hit, integrality=1, bounds=optimize.Bounds(0, 1)).x
    return tuple(names[each] for each in order if chosen[each] > 0.5)


def _certificates(
    experiment: Experiment, holdings: list[Holding], multipliers: dict[str, AnyArray]
) -> dict[str, AnyArray]:
    """What examples/check_certificates.py reads."""
    model, kept = experiment.model, holdings[: len(multipliers)]
    loop, outputs = held_loop(model, ()), {e.name: e.outputs for e in experiment.estimator.devices}
    held = [[output for name in each.sensors for output in outputs[name]] for each in kept]
    return {
        "format": np.array(1),
        "F": loop.F,
        "G": loop.G,
        "H": loop.H,
        "S": model.S.copy(),
        "threshold": np.array(chi2_level(experiment.estimator.detectors, model.p)),
        "sensors": np.array(list(multipliers)),
        "held": np.array([np.isin(np.arange(model.p), each) for each in held]),
        "reach": np.array([each.reach for each in kept]),
        "mu": np.array(list(multipliers.values())),
    }
