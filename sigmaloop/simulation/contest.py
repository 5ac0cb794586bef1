"""A learner against a rotating code, over many trials: the measurements behind Algorithm 3."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sigmaloop.base.arrays import Array, Mask
from sigmaloop.base.keystream import trial_keys
from sigmaloop.link.packets import Packet
from sigmaloop.simulation.assembly import build_adversary
from sigmaloop.simulation.batch import simulate
from sigmaloop.simulation.closed_loop import ClosedLoop
from sigmaloop.spec.component import Table
from sigmaloop.spec.experiment import Experiment
from sigmaloop.theory.stealth import Stealth, gain, stealth

# The defended loop, given the code's period, one attack's table and the steps to run.
Stage = Callable[[int, Table, int], Experiment]


@dataclass(frozen=True)
class Contest:
    """The terms of the search. Its trials use the seeds from 0 up, never the scenario's."""

    learner: str
    trials: int
    epochs: int
    threshold: float
    risk: float
    cap: int
    horizon: int
    bound: float
    residual_bound: float


@dataclass(frozen=True)
class Outcome:
    """Medians over the trials. A censored one is a lower bound: the watch ended first."""

    stealth_time: float
    censored: bool
    damage: float
    alpha: float | None  # None where the code does not expose even an attacker who ignores it
    beaten: float  # the share of trials in which α reached the threshold


def attack_sequence(stage: Stage, contest: Contest) -> Array:
    """The yᵃ of the stealthy attack, up to the horizon or the size at which a run has diverged."""
    experiment = stage(1, {"kind": "stealthy", "bound": contest.bound}, contest.horizon)
    adversary = build_adversary(experiment.attacker, trial_keys([0])("attacker"))
    silence, limit = np.zeros((1, experiment.model.p)), experiment.plant.divergence_limit
    rows: list[Array] = []
    while len(rows) < contest.horizon and (not rows or np.abs(rows[-1]).max() < limit):
        forwarded = adversary.carry("sensor", len(rows), Packet(len(rows), silence))
        assert forwarded is not None
        rows.append(forwarded.values[0])
    return np.array(rows)


def ignoring(stage: Stage, contest: Contest, injections: Array) -> Outcome:
    """The attacker who ignores the code, against the first Σ of each trial."""
    return learning(stage, contest, injections, heard=0, epochs=1)[0]


def learning(
    stage: Stage, contest: Contest, injections: Array, *, heard: int, epochs: int
) -> list[Outcome]:
    """For each epoch of `heard` + 1 steps, what the learner's last Σ̂ is worth if Σ then stays.

    The code really rotates while the learner listens, so the learner has whatever it carries from
    one epoch to the next.
    """
    period, outcomes = heard + 1, []
    listening = {"learner": contest.learner, "start": heard, "observe": heard} if heard else {}
    model = stage(period, {"kind": "stealthy"}, period).model
    silent = {"kind": "sequence", "values": [[0.0] * model.p], "then": "hold", **listening}

    def judge(step: int, loop: ClosedLoop, *_: object) -> None:
        if step % period < heard:
            return
        code, knowledge = loop.sensor_code, loop.adversary.knowledge
        shape = (contest.trials, model.p, model.p)
        inverse = np.broadcast_to(code.inverse(code.epoch(step)), shape)
        mismatch = inverse if knowledge.sigma is None else inverse @ knowledge.sigma
        learnt, ignorant = (
            stealth(model, injections, each, contest.residual_bound) for each in (mismatch, inverse)
        )
        outcomes.append(_outcome(learnt, ignorant, knowledge.identified, contest.threshold))

    simulate(stage(period, silent, epochs * period), range(contest.trials), judge)
    return outcomes


def attacking(stage: Stage, contest: Contest, period: int, watch: int) -> tuple[Outcome, Outcome]:
    """The real attack on the rotating code, by the learner and by one who ignores the code.

    It starts when the learner knows most: on the last step of an epoch, after several of them.
    """
    start = contest.epochs * period - 1

    def attack(learner: str) -> Stealth:
        table = {"kind": "stealthy", "bound": contest.bound, "start": start, "learner": learner}
        results = simulate(stage(period, table, start + watch), range(contest.trials))
        exposed = np.isfinite(results["stealth_time"])
        lasted = np.maximum(results["steps"] - start, 0)
        damage = np.nan_to_num(results["stealth_damage"])
        return Stealth(np.where(exposed, results["stealth_time"], lasted), exposed, damage)

    learnt, ignorant = attack(contest.learner), attack("none")
    no = np.zeros(1, bool)
    return (
        _outcome(learnt, ignorant, no, contest.threshold),
        _outcome(ignorant, ignorant, no, contest.threshold),
    )


def _outcome(learnt: Stealth, ignorant: Stealth, identified: Mask, threshold: float) -> Outcome:
    """Doubt counts against the defender.

    A learner who is never exposed has won, however short the watch. Where α does not exist because
    nobody is exposed, a learner has won as soon as it holds an estimate.
    """
    alpha = gain(learnt, ignorant)
    beaten = np.where(ignorant.exposed, (alpha >= threshold) | ~learnt.exposed, identified)
    return Outcome(
        stealth_time=float(np.median(learnt.time)),
        censored=bool(learnt.exposed.mean() <= 0.5),
        damage=float(np.median(learnt.damage)),
        alpha=float(np.nanmedian(alpha)) if ignorant.exposed.mean() > 0.5 else None,
        beaten=float(beaten.mean()),
    )
