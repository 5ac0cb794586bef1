"""How soon a code exposes the stealthy attack. A margin says only that it does in the end."""

import contextlib
from dataclasses import dataclass, replace

import numpy as np

from sigmaloop.base.arrays import Array, Mask
from sigmaloop.scenario.builder import ComponentBuilder
from sigmaloop.simulation.batch import simulate
from sigmaloop.simulation.closed_loop import ClosedLoop, Frame
from sigmaloop.simulation.scores import Measures
from sigmaloop.spec.experiment import UNCODED, AttackerPlan, Clock, Experiment, LinkPlan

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


class _AllSettledError(Exception):
    """Ends the simulation once it has nothing more to show."""


def measure_exposure(experiment: Experiment) -> Exposure:
    """The scenario's sensor code against a stealthy attacker who does not learn."""
    model = experiment.model
    deviation = float(np.sqrt(np.trace(model.S) / model.p))
    bound, residual_bound = _attack_size(experiment, deviation)
    staged = _staged(experiment, bound, residual_bound)
    times, damages, exposed = _watch(staged)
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


def _attack_size(experiment: Experiment, deviation: float) -> tuple[float, float]:
    """The scenario's own bound and M if its attack is stealthy by them, or else the noise's."""
    for plan in experiment.attacker.attacks:
        if plan.attack.kind == "stealthy":
            bound = float(plan.attack.attributes["bound"])
            if bound < experiment.residual_bound:
                return bound, experiment.residual_bound
    residual_bound = float(f"{deviation:.2g}")
    return residual_bound / _HEADROOM, residual_bound


def _staged(experiment: Experiment, bound: float, residual_bound: float) -> Experiment:
    """The same loop and sensor code on a flawless network, attacked from step 0."""
    model, estimator = experiment.model, experiment.estimator
    schemes = experiment.attacker.sensor_scheme, UNCODED
    attack = {"kind": "stealthy", "bound": bound, "learner": "none"}
    plan, _ = ComponentBuilder(model, 1, ()).attack(attack, "attacks", schemes)
    period = schemes[0].period
    cost = (model.n + model.m + model.p) ** 2 + (10 * model.p**3 / period if period else 0)
    return replace(
        experiment,
        steps=int(np.clip(_WORK / cost, _SHORTEST, _LONGEST)),
        estimator=replace(
            estimator,
            link=LinkPlan(model.p, estimator.link.code),
            actuator=replace(estimator.actuator, link=LinkPlan(model.m)),
            detectors=estimator.detectors[:1],
        ),
        attacker=AttackerPlan(model, *schemes, (plan,)),
        residual_bound=residual_bound,
        clock=Clock(),
    )


def _watch(experiment: Experiment) -> tuple[Array, Array, Mask]:
    """Each trial's steps in hiding, its damage by then, and whether it was exposed."""
    times, damages = np.zeros(_TRIALS), np.zeros(_TRIALS)
    watched, exposed = np.ones(_TRIALS, bool), np.zeros(_TRIALS, bool)

    def note(_step: int, _loop: ClosedLoop, _frame: Frame, measures: Measures) -> None:
        watched[measures["diverged"]] = False
        np.fmax(damages, measures["delta_e"], out=damages, where=watched)
        # A rejected packet leaves no residual to compare, but gives the attacker away.
        seen = (measures["delta_z"] > experiment.residual_bound) | (measures["rejected"] > 0)
        exposed[watched & seen] = True
        watched[exposed] = False
        times[watched] += 1
        if not watched.any():
            raise _AllSettledError

    with contextlib.suppress(_AllSettledError):
        simulate(experiment, range(_TRIALS), note)
    return times, damages, exposed


def _median(values: Array, exposed: Mask) -> tuple[float, bool]:
    """The median, and whether watching the hidden trials for longer could raise it."""
    median = float(np.median(values))
    return median, bool(np.median(np.where(exposed, values, np.inf)) > median)
