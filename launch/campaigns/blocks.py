"""Cutting a campaign into blocks, the trials that are stepped together.

BLAS may round a trial differently in a batch of another width. So the blocks depend on the
campaign alone: never on the workers, the chunk size, the machine or what was already done.
"""

import itertools
import math
from collections.abc import Container, Iterator

from launch.campaigns.chunk import Block, Chunk
from launch.campaigns.columns import csv_line
from launch.campaigns.plan import Plan, first_seed
from sigmaloop.scenario.scenario import experiment_of
from sigmaloop.spec.experiment import Experiment, Faults, widest_batch
from sigmaloop.theory.givens import PASSING_SHARE

_WIDEST = 8192  # past this, a step's arrays leave the processor's cache
_NARROWEST = 500  # below this, Python's own time a step outweighs the arithmetic
_BLOCKS_WANTED = 16  # in the whole campaign, so that a small one still fills several cores
_BYTES_A_BLOCK = 256 * 2**20
_STEPS_A_BLOCK = 20_000_000  # summed over trials; an interruption loses only seconds
_BYTES_A_STREAM = 3_500  # one trial's cipher and its buffered output


def blocks_of(plan: Plan, cell: int) -> Iterator[Block]:
    count = plan.trials if plan.engine == "network" else _block_count(plan, cell)
    edges = (plan.trials * index // count for index in range(count + 1))
    return (Block(cell, first, end - first) for first, end in itertools.pairwise(edges))


def chunks_of(plan: Plan, done: Container[Block], trials: int | None) -> Iterator[Chunk]:
    """The blocks still to do, in chunks of at least `trials` trials; by default a block each."""
    for cell in plan.cells:
        row_start = csv_line([cell.number, *cell.labels]).rstrip("\n")
        experiment = experiment_of(cell.scenario)
        work = cell.scenario if plan.engine == "network" else experiment
        waiting = (block for block in blocks_of(plan, cell.number) if block not in done)
        for block in waiting:
            more = itertools.islice(waiting, ((trials or 1) - 1) // block.trials)
            bulky = block.trials * bytes_a_trial(experiment) > _BYTES_A_BLOCK // 16
            yield Chunk(work, first_seed(plan.seed), row_start, (block, *more), bulky)


def bytes_a_trial(experiment: Experiment) -> int:
    """A generous estimate of the memory that one more trial in a block takes.

    It decides the blocks, so it must not change for a campaign that a release could have begun.
    """
    model, estimator, attacker = experiment.model, experiment.estimator, experiment.attacker
    n, m, p = model.n, model.m, model.p
    links = experiment.links.values()
    delayed = sum(link.faults.window for link in links)
    floats = 400 + (40 + 8 * delayed) * (n + m + p)
    # After a lost or rejected packet each trial has its own covariance, in the twin as well.
    floats += (10 + 2 * delayed) * (n + p) ** 2
    if estimator.physics:  # the extended filter moves 2n + 1 states through each stage
        floats += 30 * n * (2 * n + 1)
    if estimator.screening:  # a prior for each step that it may go back, and a second filter
        floats += (estimator.screening.rollback + 12) * (n + p) ** 2
    if bank := estimator.bank:  # and so has each of a bank's filters
        floats *= len(bank.attributes["covariances"])
    rules = estimator.actuator.trip, estimator.actuator.rule
    floats += sum(rule.within for rule in rules if rule) // 4
    floats += sum(12 * link.width**2 for link in links if link.code.kind not in ("none", "fixed"))
    for detector in estimator.detectors:
        floats += 6 * (n + p + _whole(detector.attributes.get("window")))
    for plan in attacker.attacks:
        attributes = plan.attack.attributes
        if plan.attack.kind == "replay" or plan.attack.plugin:  # these may record all they hear
            floats += experiment.steps * (p + m)
        if plan.learner and not plan.is_told:
            heard = max(_whole(attributes.get("observe")), attacker.sensor_scheme.period or 0)
            floats += 2 * min(heard, experiment.steps) * (p + m) + 4 * (p * p + n) ** 2
    streams = 5 + len(attacker.attacks) + 3 * sum(link.faults != Faults() for link in links)
    streams += 2 * len(estimator.devices)
    if any(each.link.code.attributes.get("min_margin") for each in estimator.sensors):
        # Each redraw of a poor matrix has its own stream, and the unluckiest draw sets their count.
        epochs = -(-experiment.steps // (attacker.sensor_scheme.period or experiment.steps))
        streams += min(64, math.ceil(math.log(_WIDEST * epochs) / -math.log(1 - PASSING_SHARE)))
    return 8 * floats + streams * _BYTES_A_STREAM


def _block_count(plan: Plan, cell: int) -> int:
    experiment = experiment_of(plan.cells[cell].scenario)
    widest = min(_WIDEST, max(2 * _NARROWEST, _STEPS_A_BLOCK // experiment.steps))
    widest = max(
        1, min(widest, _BYTES_A_BLOCK // bytes_a_trial(experiment), widest_batch(experiment))
    )
    spread = min(_BLOCKS_WANTED // len(plan.cells), plan.trials // (4 * _NARROWEST))
    if len(plan.cells) == 1 and plan.trials >= 2 * _NARROWEST:
        spread = max(spread, 2)
    count = max(-(-plan.trials // widest), spread)
    # The count is made even, since most machines have an even number of cores.
    return min(plan.trials, count + count % 2) if count > 1 else 1


def _whole(value: object) -> int:
    return value if isinstance(value, int) else 0
