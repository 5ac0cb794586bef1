"""Reading a link's `bits`, `range` and `word`, and fitting its code into the word."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from sigmaloop.base.arrays import Array, read_only
from sigmaloop.base.errors import InputError
from sigmaloop.base.keystream import trial_keys
from sigmaloop.base.matrices import as_ranges
from sigmaloop.base.words import listed
from sigmaloop.link.codes.aead import TAG_BYTES, Aead
from sigmaloop.link.codes.base import Code
from sigmaloop.link.codes.modular import PRIMES, Modular
from sigmaloop.plugins.registry import build, declares
from sigmaloop.scenario.model import Rounding
from sigmaloop.scenario.settings import ConverterSettings
from sigmaloop.simulation.assembly import prepared_code
from sigmaloop.spec.component import ComponentSpec
from sigmaloop.spec.experiment import Experiment, LinkPlan, Sensor
from sigmaloop.spec.links import NamedLink, every_link
from sigmaloop.spec.quantisation import Converter, Words
from sigmaloop.theory.transient import transient

_LARGEST_NORMAL = 6.8  # deviations; the keystream's 32-bit numbers give no larger one
_FINEST = 1e-13  # of a range's size; doubles could not tell finer levels apart
_PROBES, _PROBE_MARGIN = 64, 2


def read_converter(given: ConverterSettings, width: int, *, float32: bool) -> Converter | None:
    if given == ConverterSettings():
        return None
    if not width:
        raise InputError("", "the plant has no input; remove `bits`, `range` and `word`.")
    if given.bits is None or given.range is None:
        key = "bits" if given.bits is None else "range"
        raise InputError(
            key, "it is missing; a converter needs, say, bits = 12 and range = [-5, 5]."
        )
    if given.word not in (None, *PRIMES):
        raise InputError(
            "word", f"{given.word} will not do; give 16 or 32, or omit it for doubles."
        )
    if given.word and given.bits > given.word:
        raise InputError("bits", f"{given.bits} do not fit a word of {given.word}; lower them.")
    if given.word and float32:
        raise InputError("float32", "the link carries whole words; keep one of the two keys.")
    low, high = as_ranges(given.range, width)
    if not (high - low > _FINEST * 2**given.bits * np.maximum(abs(low), abs(high))).all():
        raise InputError("range", "each pair must be [lowest, highest], and well apart.")
    return read_only(Converter(low, high, 2**given.bits))


def fitted(plan: LinkPlan, word: int | None) -> LinkPlan:
    """The plan with the words that its code's payload fills."""
    code, converter, built = plan.code, plan.converter, build(plan.code, Code)
    if isinstance(built, Modular):
        if not (converter and word):
            raise InputError(
                "",
                "the modular code works on whole numbers, so the link needs them; add, say, "
                "bits = 16, range = [-100, 100] and word = 32.",
            )
        q = PRIMES[word]
        converter = replace(converter, levels=min(converter.levels, q))
        code = replace(code, attributes=code.attributes | {"modulus": q}, units=())
        words = _words(word, converter.low, converter.step, q)
        return replace(plan, code=code, converter=converter, words=words)
    if not (converter and word):
        return plan
    if built.tag_words and not isinstance(built, Aead):
        raise InputError("word", "this code's tag needs doubles; omit the key.")
    if "lossless" in built.declares:
        tag = np.ones(8 * TAG_BYTES // word * bool(built.tag_words))
        low, step = np.append(converter.low, 0 * tag), np.append(converter.step, tag)
        return replace(plan, words=_words(word, low, step))
    bound = _largest_payload(code, np.maximum(abs(converter.low), abs(converter.high)))
    return replace(plan, words=_words(word, -bound, 2 * bound / (2**word - 1)))


def word_noise(link: LinkPlan) -> Array:
    """The covariance that fitting the code into the word adds to the decoded signal."""
    if not _rounds_again(link):
        return np.zeros((link.width, link.width))
    assert link.words
    code = prepared_code(LinkPlan(link.width, link.code), trial_keys(range(_PROBES))("probe"))
    scaled = code.inverse(0) * link.words.step
    covariance: Array = (scaled @ scaled.mT).mean(axis=0) / 12
    return covariance


def effective_bits(link: LinkPlan) -> Array:
    """For each channel, those of a converter that would round as coarsely as the whole link."""
    assert link.converter
    variance = link.converter.step**2 / 12 + np.diag(word_noise(link))
    bits: Array = np.log2((link.converter.high - link.converter.low) / np.sqrt(12 * variance) + 1)
    return bits


def rounding_of(sensors: Sequence[Sensor], actuator: LinkPlan) -> Rounding:
    def of_converter(link: LinkPlan) -> Array:
        return np.diag(link.converter.step**2 / 12 if link.converter else np.zeros(link.width))

    on_outputs = np.zeros((sum(each.link.width for each in sensors),) * 2)
    for each in sensors:
        on_outputs[np.ix_(each.outputs, each.outputs)] = of_converter(each.link) + word_noise(
            each.link
        )
    unlimited = np.full(actuator.width, np.inf)
    ends = actuator.converter
    return Rounding(
        on_outputs=on_outputs,
        on_commands=of_converter(actuator),
        on_inputs=word_noise(actuator),
        u_min=ends.low if ends else -unlimited,
        u_max=ends.high if ends else unlimited,
    )


def converter_warnings(experiment: Experiment) -> Iterator[str]:
    if not (links := [each for each in every_link(experiment) if each.plan.converter]):
        return
    model = experiment.model
    way, spread = transient(model, experiment.plant.start, experiment.steps), model.spread
    signals = {
        "sensor": (way.states @ model.C.T + model.output_offset, spread.output),
        "actuator": (way.commands, spread.command),
    }
    for link in links:
        path, deviation = (each[..., link.channels] for each in signals[link.side])
        usual = np.array([path.min(axis=0) - 4 * deviation, path.max(axis=0) + 4 * deviation])
        yield from _link_warnings(link, usual, deviation)


def _link_warnings(named: NamedLink, usual: Array, deviation: Array) -> Iterator[str]:
    """`usual` is the least and the largest of each channel that the honest loop needs."""
    link, key = named.plan, named.link_key
    converter = link.converter
    assert converter
    if ((usual[0] < converter.low) | (usual[1] > converter.high)).any():
        yield (
            f"{key}.range: with no attack the signal goes from {listed(usual[0], 3)} to "
            f"{listed(usual[1], 3)}, so it will be clipped; widen the range."
        )
    if (coarseness := converter.step / deviation.clip(1e-300)).max() > 2:
        yield (
            f"{key}.bits: a level is {coarseness.max():.2g} times the signal's deviation, "
            "so rounding is not the white noise that the filter allows for; add bits."
        )
    if (words := link.words) is None:
        return
    if (lost := np.log2(converter.levels) - effective_bits(link).min()) > 0.5:
        yield (
            f"{key}.word: fitting the code into the word costs {lost:.1f} of the "
            f"converter's bits; use {'word = 32, or ' * (words.bits < 32)}the modular code, "
            "which costs none."
        )
    if named.side == "actuator" and converter.levels > words.modulus / 2 > 0:
        yield (
            "links.actuator.bits: with no spare bits, a forged command decodes to a random one "
            "over the whole range and is applied, which is worse than no code; use word = 32, or "
            "fewer bits."
        )


def _rounds_again(link: LinkPlan) -> bool:
    """The others send the converter's own counts, in some form."""
    return bool(link.words and not declares(link.code, "lossless"))


def _largest_payload(code: ComponentSpec, largest: Array) -> Array:
    """A bound on each channel of Σ y + r. It must hold for any key, and gives none away."""
    units = np.array(code.units or np.ones(len(largest)))
    if declares(code, "orthogonal"):
        mask = _LARGEST_NORMAL * code.attributes.get("mask_deviation", 0)
        return np.asarray(units * (np.linalg.norm(largest / units) + mask))
    probe = prepared_code(LinkPlan(len(largest), code), trial_keys(range(_PROBES))("probe"))
    mask = np.abs(probe.encode(0, np.zeros((_PROBES, len(largest))))).max(axis=0)
    bound = (np.abs(probe.sigma(0)) @ largest).max(axis=0) + mask
    # The attacker is told the bound, so it is rounded up and shows little of a fixed Σ.
    margin = 1 if declares(code, "keyless") else _PROBE_MARGIN
    return np.asarray(units * np.exp2(np.ceil(np.log2(margin * bound / units))))


def _words(bits: int, low: Array, step: Array, modulus: int = 0) -> Words:
    return read_only(Words(bits, np.array(low), np.array(step), modulus))
