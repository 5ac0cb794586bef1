"""How soon a code exposes the stealthy attack. A margin says only that it does in the end."""

from dataclasses import dataclass, replace

import numpy as np

from sigmaloop.base.arrays import Array, Mask, squared_norms
from sigmaloop.base.keystream import trial_keys
from sigmaloop.plant.dynamics import first_state, noise
from sigmaloop.scenario.auto_period import at_its_plainest, own_stealthy_bound
from sigmaloop.scenario.builder import ComponentBuilder
from sigmaloop.simulation.closed_loop import ClosedLoop, Twin
from sigmaloop.simulation.scores import Scorecard
from sigmaloop.spec.component import Table
from sigmaloop.spec.experiment import UNCODED, AttackerPlan, Clock, Experiment, Faults
from sigmaloop.spec.units import link_noise

LARGE = 10  # times the normal error, as for a run's breach
_TRIALS = 21  # odd, so that a median is one trial's own number
_LONGEST, _SHORTEST = 5000, 50  # steps
_WORK = 6e7  # steps × the cost of one. A clock would make the answer depend on the machine.
_HEADROOM = 4  # M over the attack's bound, as in the period search


@dataclass(frozen=True)
class Exposure:
    """Medians over the seeds from 0 up. A censored one is a lower bound: the watch ended first."""

    stealth_time: int
    time_censored: bool
    damage: float  # the largest ‖Δe‖ up to and including the step of exposure
    damage_censored: bool
    normal_error: float  # the root-mean-square ‖x − x̂‖ with no attack
    large: bool
    hidden: int  # trials that were not exposed by the horizon, or diverged first
    trials: int
    horizon: int
    bound: float
    residual_bound: float
    residual_deviation: float


def measure_exposure(experiment: Experiment) -> Exposure:
    """The scenario's sensor code against a stealthy attacker who does not learn."""
    model = experiment.model
    deviation = float(np.sqrt(np.trace(model.S) / model.p))
    bound, residual_bound = own_stealthy_bound(experiment), experiment.residual_bound
    if bound is not None and bound < residual_bound:
        staged = _staged(experiment, {"bound": bound})
        times, damages, exposed = _watch(staged, np.full(model.p, residual_bound))
    else:  # each channel counts in units of its own noise, so that its physical units do not
        bound, residual_bound = deviation / _HEADROOM, deviation
        staged = _staged(experiment, {"bound": 1 / _HEADROOM, "units": "noise"})
        times, damages, exposed = _watch(staged, link_noise(model, "sensor"))
    time, time_censored = _median(times, exposed)
    damage, damage_censored = _median(damages, exposed)
    correction = np.eye(model.n) - model.K @ model.C
    covariance = correction @ model.P @ correction.T + model.K @ model.R @ model.K.T
    normal_error = float(np.sqrt(max(np.trace(covariance), 0)))
    return Exposure(
        stealth_time=int(time),
        time_censored=time_censored,
        damage=damage,
        damage_censored=damage_censored,
        normal_error=normal_error,
        large=damage > LARGE * normal_error,
        hidden=int((~exposed).sum()),
        trials=_TRIALS,
        horizon=staged.steps,
        bound=bound,
        residual_bound=residual_bound,
        residual_deviation=deviation,
    )


def _staged(experiment: Experiment, size: Table) -> Experiment:
    """The same loop and sensor code on a flawless network, attacked from step 0."""
    model, estimator = experiment.model, experiment.estimator
    schemes = experiment.attacker.sensor_scheme, UNCODED
    attack = {"kind": "stealthy", **size}
    plan, _ = ComponentBuilder(model, 1, ()).attack(attack, "attacks", schemes)
    period = schemes[0].period
    cost = (model.n + model.m + model.p) ** 2 + (10 * model.p**3 / period if period else 0)
    return replace(
        experiment,
        steps=int(np.clip(_WORK / cost, _SHORTEST, _LONGEST)),
        estimator=replace(
            at_its_plainest(estimator),
            link=replace(estimator.link, faults=Faults(), missing_limit=0),
        ),
        attacker=AttackerPlan(model, *schemes, (plan,), experiment.attacker.physics),
        clock=Clock(),
    )


def _watch(experiment: Experiment, bounds: Array) -> tuple[Array, Array, Mask]:
    """Each trial's steps until ‖Δz / bounds‖ passes 1, its damage by then, and whether it did."""
    times, damages = np.zeros(_TRIALS), np.zeros(_TRIALS)
    watched, exposed = np.ones(_TRIALS, bool), np.zeros(_TRIALS, bool)
    keys, plant = trial_keys(range(_TRIALS)), experiment.plant
    x, scorecard = first_state(plant, keys("noise")), Scorecard(experiment, _TRIALS)
    loop, twin = ClosedLoop(experiment, keys, x), Twin(experiment, keys, x)
    disturbances = noise(plant.dynamics, keys("noise"))
    with np.errstate(all="ignore"):
        for step, (w, v) in zip(range(experiment.steps), disturbances, strict=False):
            frame, usual = loop.step(step, w, v), twin.step(step, w, v)
            measures = scorecard.measure(step, frame, usual)
            watched &= np.logical_not(measures["diverged"])
            np.fmax(damages, measures["delta_e"], out=damages, where=watched)
            # A rejected packet leaves no residual to compare, but gives the attacker away.
            seen = (squared_norms((frame.z - usual.z) / bounds) > 1) | (measures["rejected"] > 0)
            exposed |= watched & seen
            watched &= ~exposed
            times[watched] += 1
            if not watched.any():
                break
    return times, damages, exposed


def _median(values: Array, exposed: Mask) -> tuple[float, bool]:
    """The median, and whether watching the hidden trials for longer could raise it."""
    median = float(np.median(values))
    return median, bool(np.median(np.where(exposed, values, np.inf)) > median)
