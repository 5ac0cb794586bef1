"""period = "auto": from a scenario to the terms of Algorithm 3, and from its answer to warnings."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cache, lru_cache

import numpy as np

from sigmaloop.attacker.attacks.base import Attack
from sigmaloop.attacker.attacks.stealthy.attack import Stealthy
from sigmaloop.attacker.learners.base import Oracle
from sigmaloop.base.errors import InputError, under
from sigmaloop.plugins import registry
from sigmaloop.scenario.builder import ComponentBuilder, kind_class
from sigmaloop.scenario.settings import AutoPeriodSettings
from sigmaloop.simulation.contest import Contest, Stage
from sigmaloop.simulation.period import PeriodSearch, search_period
from sigmaloop.spec.component import ComponentSpec, Plugin, Table
from sigmaloop.spec.experiment import (
    UNCODED,
    AttackerPlan,
    Clock,
    EstimatorPlan,
    Experiment,
    LinkPlan,
    Scheme,
)
from sigmaloop.spec.model import Model
from sigmaloop.spec.tables import as_table, checked, match, spelling, take
from sigmaloop.spec.units import in_units, link_noise

_HEADROOM = 4  # M over the attack's bound, as in the defaults 2 and 0.5
_LOUD = 3  # standard deviations of the residual


def take_request(
    coding: Table, plugins: Sequence[Plugin]
) -> tuple[bool, AutoPeriodSettings | None]:
    """Remove period = "auto" and [coding.auto] from the table, and return what they ask for."""
    actuator = as_table(coding.get(match("actuator", coding), {}), "coding.actuator")
    if _says_auto(actuator):
        raise InputError(
            "coding.actuator.period", '"auto" is for the sensor link alone; give a whole number.'
        )
    period = coding.get(match("period", coding))
    if wanted := _says_auto(coding):
        take(coding, "period")
    elif isinstance(period, str) and not period.strip().isdecimal():
        raise InputError("coding.period", f'{period!r} will not do; give a whole number or "auto".')
    if (table := take(coding, "auto")) is None:
        return wanted, None
    with under("coding.auto"):
        auto = checked(AutoPeriodSettings, as_table(table))
        if auto.learner is None:
            return wanted, auto
        learner = match(auto.learner, [*registry.kinds("learner", plugins), "none"])
        with under("learner"):
            if learner == "none" or registry.built_in("learner", learner) is Oracle:
                raise InputError(
                    "", f'no period matters to "{learner}"; name one that eavesdrops, or omit it.'
                )
            kind_class("learner", learner, plugins)
    return wanted, replace(auto, learner=learner)


def choose(
    experiment: Experiment, table: Table, auto: AutoPeriodSettings | None, plugins: Sequence[Plugin]
) -> tuple[PeriodSearch | None, tuple[str, ...]]:
    """The search for a resolved scenario, or None if its code takes no period, and any warnings."""
    auto, model = auto or AutoPeriodSettings(), experiment.model
    coding = {key: value for key, value in table["coding"].items() if key != "actuator"}
    probe = ComponentBuilder(model, 1, plugins).code({**coding, "period": 2}, "sensor", "coding")[1]
    if probe.period != 2:
        return None, (
            f'coding: period = "auto" has no effect, because the period of kind = "{probe.kind}" '
            "cannot be chosen.",
        )
    own = own_stealthy_bound(experiment)
    if probe.units and own is None and auto.bound is auto.residual_bound is None:
        # Nothing is given in the outputs' own units, so the whole search is in those of the noise.
        model = _in_noise_units(model)
        estimator = replace(experiment.estimator, model=model)
        experiment = replace(experiment, estimator=estimator)
        del coding["units"]
    bound, residual_bound, note = _attack_size(model, table, auto, own)
    terms = replace(auto, bound=bound, residual_bound=residual_bound)
    search = _search(_Request(model, json.dumps(coding), terms, tuple(plugins), experiment))
    return replace(search, notes=(note, *search.notes)), tuple(_warnings(search))


def at_its_plainest(estimator: EstimatorPlan) -> EstimatorPlan:
    """As in the paper: one detector, no response, and commands in clear on a flawless link."""
    link = LinkPlan(estimator.model.m)
    actuator = replace(estimator.actuator, link=link, trip=None, watchdog=None)
    return replace(estimator, actuator=actuator, detectors=estimator.detectors[:1], screening=None)


def own_stealthy_bound(experiment: Experiment) -> float | None:
    """The bound of the scenario's first stealthy attack that is in the outputs' own units."""
    for plan in experiment.attacker.attacks:
        if (
            isinstance(attack := registry.build(plan.attack, Attack), Stealthy)
            and attack.units != "noise"
        ):
            return attack.bound
    return None


@lru_cache(maxsize=8)
def _in_noise_units(model: Model) -> Model:
    """One object for each model, so that the cells of a sweep still share their search."""
    return in_units(model, "sensor", link_noise(model, "sensor"))


def _says_auto(table: Table) -> bool:
    period = table.get(match("period", table))
    return isinstance(period, str) and spelling(period) == "auto"


def _attack_size(
    model: Model, table: Table, auto: AutoPeriodSettings, own: float | None
) -> tuple[float, float, str]:
    """The bound and the M of the search's attack, and a sentence on where they come from."""
    limit, deviation = auto.residual_bound, float(np.sqrt(np.trace(model.S) / model.p))
    if limit is None and own is not None:
        limit, source = table["detector"]["residual_bound"], "the scenario's"
    elif limit is None and auto.bound is None:
        limit = float(f"{deviation:.2g}")
        source = "the residual's standard deviation, since the scenario has no stealthy attack"
    elif limit is None:
        limit, source = _HEADROOM * (auto.bound or 0), f"{_HEADROOM} times coding.auto.bound"
    else:
        source = "coding.auto.residual_bound"
    bound = auto.bound or own or limit / _HEADROOM
    if bound >= limit:
        raise InputError(
            "coding.auto.bound",
            f"an attack of bound {bound:g} passes M = {limit:g} even when it knows Σ, so it has no "
            "stealth time to gain; set a bound below M here.",
        )
    note = f"The attack has bound {bound:g}. M = {limit:g} is {source}."
    if bound > _LOUD * deviation:
        note += (
            f" That bound is {bound / deviation:.0f} times the residual's standard deviation, so "
            "a χ² detector would see the attack at once; lower both."
        )
    return bound, limit, note


@dataclass(frozen=True)
class _Request:
    """All that the answer depends on, so that the cells of a sweep can share one search."""

    model: Model
    coding: str
    terms: AutoPeriodSettings
    plugins: tuple[Plugin, ...]
    experiment: Experiment = field(compare=False)


@lru_cache(maxsize=32)
def _search(request: _Request) -> PeriodSearch:
    terms, model, stage = request.terms, request.model, _stage(request)
    learners = [terms.learner] if terms.learner else _strongest_learners(model)
    search = search_period(
        stage, [Contest(**{**vars(terms), "learner": each}) for each in learners]
    )
    if len(learners) == 1:
        return search
    note = f"Both {' and '.join(learners)} were tried, and the period outlasts each."
    return replace(search, notes=(*search.notes, note))


def _strongest_learners(model: Model) -> list[str]:
    """The likelier winner first. Either may win: a faint watermark does not stop control-leak, and
    with more outputs than states the commands may not determine Σ.
    """
    if not model.m:
        return ["likelihood"]
    return (
        ["likelihood", "control-leak"] if model.watermark.any() else ["control-leak", "likelihood"]
    )


def _stage(request: _Request) -> Stage:
    """The loop at its best for an eavesdropper: a flawless network, commands in clear, and a
    plant that is just as the model has it.
    """
    model, base = request.model, request.experiment
    builder = ComponentBuilder(model, 1, request.plugins)
    estimator = replace(at_its_plainest(base.estimator), physics=None)

    @cache
    def code(period: int) -> tuple[ComponentSpec, Scheme, Table]:
        return builder.code({**json.loads(request.coding), "period": period}, "sensor", "coding")

    def stage(period: int, attack: Table, steps: int) -> Experiment:
        spec, scheme, _ = code(period)
        plan, _ = builder.attack(attack, "coding.auto", (scheme, UNCODED))
        return replace(
            base,
            steps=steps,
            estimator=replace(estimator, link=LinkPlan(model.p, spec)),
            attacker=AttackerPlan(model, scheme, UNCODED, (plan,)),
            residual_bound=request.terms.residual_bound or base.residual_bound,
            clock=Clock(),
            truth=None,
        )

    return stage


def _warnings(search: PeriodSearch) -> list[str]:
    contest = search.contest
    warnings = [
        f"coding.period: {search.period} only stays ahead of the learners. Blanking or shortening "
        "a packet needs no learning, and no period of a linear code stops it; `sigmaloop analyse` "
        "tries those too."
    ]
    if search.baseline.alpha is None:
        warnings.append(
            "coding.period: one matrix of this code does not expose the stealthy attack within "
            f"{search.baseline.stealth_time:g} steps, so α does not exist; the period of "
            f"{search.period} only keeps {contest.learner} from estimating Σ."
        )
    if search.period == contest.cap:
        warnings.append(
            f"coding.period: {contest.learner} did not win at any period tried, so the period is "
            f"coding.auto.cap = {contest.cap}."
        )
    return warnings
