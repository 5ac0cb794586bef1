"""The bound on an attacker who holds some outputs, and what it takes for that to be a proof."""

from collections.abc import Collection, Iterator
from functools import lru_cache

import numpy as np

from sigmaloop.analysis.own_parts import own_parts
from sigmaloop.analysis.safety.forgeable import forgeable_links
from sigmaloop.attacker.attacks.briefing import LONGEST
from sigmaloop.plugins.registry import declares, is_ours
from sigmaloop.scenario.builder import chi2_level, chi2_tests
from sigmaloop.spec.experiment import Experiment
from sigmaloop.spec.links import NamedLink, every_link
from sigmaloop.spec.model import Model
from sigmaloop.theory.forgery import Bound, quiet_measurements
from sigmaloop.theory.holding.certificate import Certificate, certify
from sigmaloop.theory.holding.loop import held_loop
from sigmaloop.theory.limits import Limits

_LONGEST_RETRY = 2000  # steps

ASSUMPTIONS = (
    "the plant and the loop are linear, and are as modelled, with Gaussian noise",
    "a χ² detector tests every step",
    "no packet is lost or late, and a dropped one is an alarm",
    "no command can be forged",
    "the other devices are honest",
)


def certified_steps(experiment: Experiment) -> int:
    return min(experiment.steps, LONGEST)


@lru_cache(maxsize=1)
def certificate_for(model: Model, outputs: tuple[int, ...], steps: int) -> Certificate:
    loop = held_loop(model, outputs)
    return certify(model, loop, np.eye(model.n, len(loop.F)), steps, model.S)


def held_bound(experiment: Experiment, limits: Limits, outputs: tuple[int, ...]) -> Bound:
    """For a run of any length, up to the first alarm."""
    model = experiment.model
    threshold, loop = chi2_level(experiment.estimator.detectors, model.p), held_loop(model, outputs)
    with np.errstate(all="ignore"):
        if len(outputs) == model.p:  # the multipliers then leave no choice
            return quiet_measurements(experiment, limits, threshold, loop)
        steps = certified_steps(experiment)
        while True:
            certificate = certificate_for(model, outputs, steps)
            bound = quiet_measurements(experiment, limits, threshold, loop, certificate)
            # Past the certificate's end the multipliers are not the best, so a longer one may hold.
            may_be_loose = (bound.steps or 0) >= steps and not loop.hidden.size
            if bound.inside or not may_be_loose or steps >= _LONGEST_RETRY:
                return bound
            steps = min(max(4 * steps, bound.steps or 0), 2 * _LONGEST_RETRY)


def unmet(experiment: Experiment, seconds: float | None, *, true_model: bool) -> Iterator[str]:
    """Each way in which the scenario is outside the assumptions, with the cure if there is one."""
    links, actuator = experiment.sides.values(), experiment.estimator.actuator.link
    if not true_model:
        yield "the true plant is not known to be the linear model"
    if not chi2_tests(experiment.estimator.detectors):
        yield "there is no χ² detector (add one under detector.also)"
    if any(link.faults.unreliable for link in links):
        yield "the links lose, repeat or delay packets"
    elif any(link.missing_limit != 1 for link in links if link.width):
        yield "a dropped packet may raise no alarm (set detector.missing_limit = 1)"
    if "actuator" in forgeable_links(experiment, seconds):
        yield 'commands can be forged (set coding.actuator.kind = "aead")'
    elif actuator.width and not is_ours(actuator.code):
        yield "only a plug-in's word says that commands cannot be forged"
    yield from outside_the_formula(experiment, ())


def outside_the_formula(experiment: Experiment, held: Collection[int]) -> Iterator[str]:
    """What the bound leaves out of the loop itself. Nothing is assumed of the `held` outputs."""
    model = experiment.model
    if parts := own_parts(experiment):
        yield f"the reach is not that of a loop with {parts}"
    if model.compensator and experiment.attacker.model.watermark.any():
        yield "the watermark enters the controller's own state"
    for link in every_link(experiment) if experiment.estimator.devices else ():
        if link.side == "sensor" and link.channels[0] in held:
            continue
        if alters_the_signal(link):
            yield f"the link of {link.name} may change its signal by more than a converter would"
        elif link.plan.converter and not model.m:
            yield f"nothing keeps the plant within the range of {link.name}'s converter"


def alters_the_signal(link: NamedLink) -> bool:
    plan = link.plan
    rounds_again = plan.words and not plan.words.modulus and not declares(plan.code, "lossless")
    unknown = not (is_ours(plan.code) or declares(plan.code, "lossless"))
    return bool(rounds_again or unknown or plan.faults.float32)
