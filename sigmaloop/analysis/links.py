"""What a link's converter and word cost in resolution, and the odds of a modular forgery."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sigmaloop.analysis.plant_time import once_in
from sigmaloop.analysis.safety.forgeable import luck_on
from sigmaloop.scenario.builder import chi2_level
from sigmaloop.scenario.converters import effective_bits
from sigmaloop.spec.experiment import Experiment, payload_width
from sigmaloop.spec.links import every_link
from sigmaloop.spec.quantisation import Converter

_LONGEST_WAIT = 2000  # steps; the covariance is then taken to grow no more


@dataclass(frozen=True)
class LinkFigures:
    link: str  # "sensor", "actuator", or a device's role
    bits: float  # the converter's
    effective_bits: float  # of the worst channel, once the code has been fitted into the word
    payload_bytes: int
    forgery_in_range: float | None = None  # these are for the modular code alone
    forgery_passes_chi2: float | None = None
    forgeries_a_year: float | None = None  # accepted, of as many as the trip rule allows


def link_figures(experiment: Experiment, seconds: float | None) -> Iterator[LinkFigures]:
    """For each link that has a converter."""
    for link in every_link(experiment):
        plan, scheme = link.plan, link.scheme
        if not (converter := plan.converter):
            continue
        words, luck, passes = plan.words, luck_on(experiment, link, seconds), None
        if luck and link.side == "sensor" and not experiment.estimator.devices:
            passes = _passing_share(experiment, converter, luck.chance)
        size = (words.bits // 8 if words else 8) * payload_width(scheme, plan.width)
        bits = math.log2(converter.levels), float(effective_bits(plan).min())
        yield LinkFigures(
            link.role, *bits, size, luck and luck.chance, passes, luck and luck.a_year
        )


def link_in_words(figures: LinkFigures, seconds: float | None) -> str:
    sentence = f"The {figures.link} link carries {figures.payload_bytes} bytes a packet."
    if figures.bits - figures.effective_bits < 0.05:
        sentence += f" It keeps all {figures.bits:.3g} bits of its converter."
    else:
        sentence += (
            f" Fitting the code into the word leaves {figures.effective_bits:.1f} of its "
            f"converter's {figures.bits:.3g} bits."
        )
    if figures.forgery_in_range is not None:
        sentence += (
            f" Any forged packet is in range with probability {figures.forgery_in_range:.3g}"
        )
        if figures.forgery_passes_chi2 is not None:
            sentence += f", and passes χ² too with about {figures.forgery_passes_chi2:.3g}"
        elif figures.link == "actuator":
            sentence += " (it is then applied, as a random command)"
        sentence += ", provided that no key is used for a second run."
    if figures.forgeries_a_year:
        often = once_in(figures.forgeries_a_year, seconds)
        sentence += f" One who keeps trying, and never trips the plant, succeeds {often}."
    return sentence


def _passing_share(experiment: Experiment, converter: Converter, in_range: float) -> float:
    """The share of forgeries that pass χ². Under `discard`, it is of a steady run of them.

    Each one that is kept out of the filter then widens its covariance, and so the test, until one
    passes. The share is one over the mean length of that wait.
    """
    model, estimator = experiment.model, experiment.estimator
    threshold = chi2_level(estimator.detectors, model.p)
    ball = model.p / 2 * math.log(math.pi * threshold) - math.lgamma(model.p / 2 + 1)
    box = np.log(converter.levels * converter.step).sum()
    P, waiting, wait = model.P, 1.0, 0.0
    for _ in range(_LONGEST_WAIT):
        S = model.C @ P @ model.C.T + model.R
        share = in_range * math.exp(min(ball + np.linalg.slogdet(S)[1] / 2 - box, 0))
        if not estimator.screening or share == in_range:
            break
        wait, waiting, P = wait + waiting, waiting * (1 - share), model.A @ P @ model.A.T + model.Q
        if not P.max() < 1e12 * model.P.max():
            break
    return 1 / (wait + waiting / share) if share else 0.0
