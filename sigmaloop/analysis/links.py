"""What a link's converter and word cost in resolution, and the odds of a modular forgery."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sigmaloop.scenario.builder import chi2_level
from sigmaloop.scenario.converters import effective_bits
from sigmaloop.spec.component import Link
from sigmaloop.spec.experiment import Experiment, payload_width
from sigmaloop.spec.model import Model
from sigmaloop.spec.quantisation import Converter


@dataclass(frozen=True)
class LinkFigures:
    link: Link
    bits: float  # the converter's
    effective_bits: float  # of the worst channel, once the code has been fitted into the word
    payload_bytes: int
    forgery_in_range: float | None = None  # these two are for the modular code alone
    forgery_passes_chi2: float | None = None


def link_figures(experiment: Experiment) -> Iterator[LinkFigures]:
    """For each link that has a converter."""
    estimator, attacker = experiment.estimator, experiment.attacker
    schemes = attacker.sensor_scheme, attacker.actuator_scheme
    for (name, plan), scheme in zip(experiment.links.items(), schemes, strict=True):
        if not (converter := plan.converter):
            continue
        words, in_range, passes = plan.words, None, None
        if words and words.modulus:
            in_range = (converter.levels / words.modulus) ** plan.width
            if name == "sensor":
                share = _quiet_share(
                    experiment.model, converter, chi2_level(estimator.detectors, plan.width)
                )
                passes = in_range * share
        size = (words.bits // 8 if words else 8) * payload_width(scheme, plan.width)
        bits = math.log2(converter.levels), float(effective_bits(plan).min())
        yield LinkFigures(name, *bits, size, in_range, passes)


def link_in_words(figures: LinkFigures) -> str:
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
        else:
            sentence += " (it is then applied, as a random command)"
        sentence += ", provided that no key is used for a second run."
    return sentence


def _quiet_share(model: Model, converter: Converter, threshold: float) -> float:
    """The volume of {zᵀS⁻¹z ≤ τ} over that of the converter's range, in the steady state."""
    p = model.p
    ball = p / 2 * math.log(math.pi * threshold) - math.lgamma(p / 2 + 1)
    box = np.log(converter.levels * converter.step).sum()
    return math.exp(min(ball + np.linalg.slogdet(model.S)[1] / 2 - box, 0))
