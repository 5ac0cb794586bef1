"""What the paper's theory says of a scenario's sensor code, mode by mode."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sigmaloop.analysis.findings import MarginKind, ModeVerdict
from sigmaloop.base.arrays import Array, ComplexArray
from sigmaloop.base.keystream import trial_keys
from sigmaloop.link.codes.base import Code
from sigmaloop.link.codes.givens import Givens
from sigmaloop.link.codes.joint import block_matrix
from sigmaloop.plant.plant import Plant
from sigmaloop.plugins.registry import build
from sigmaloop.spec.experiment import Experiment
from sigmaloop.spec.links import NamedLink, sensor_links
from sigmaloop.theory import margin as margins
from sigmaloop.theory.holding.redundancy import hidden_subspace
from sigmaloop.theory.modes import Mode

_NAMED = 3


class Judgement(NamedTuple):
    sigma: Array | None = None
    margin: float | None = None
    kind: MarginKind | None = None
    exposes_all: bool | None = None


def judge(experiment: Experiment, subspaces: Sequence[margins.Subspace]) -> Judgement:
    """Σ and the subspaces are in the units in which the code mixes the channels."""
    if experiment.attacker.sensor_scheme.kind == "none":
        return Judgement(exposes_all=False)
    if experiment.estimator.devices:
        return _judge_devices(experiment, subspaces)
    code = _first_code(experiment, sensor_links(experiment)[0])
    if _exposes_every_change(code):
        return Judgement(exposes_all=True)
    if (sigma := _first_matrix(code)) is None:
        return Judgement()
    if type(code) is Givens:
        return Judgement(sigma, code.min_margin, "certified", code.min_margin > 0)
    margin = margins.smallest_margin(sigma, subspaces)
    return Judgement(sigma, margin, "exact" if "keyless" in code.declares else "first", margin > 0)


def _judge_devices(experiment: Experiment, subspaces: Sequence[margins.Subspace]) -> Judgement:
    """Σ is in the outputs' own units, and is I for a device whose key the attacker has."""
    model, links = experiment.model, sensor_links(experiment)
    coded = [each for each in links if not (each.owned or each.scheme.kind == "none")]
    codes = [_first_code(experiment, each) for each in coded]
    if any(map(_exposes_every_change, codes)):
        guarded = np.isin(np.arange(model.p), [at for each in coded for at in each.channels])
        if hidden_subspace(model, guarded)[1]:
            return Judgement(exposes_all=False)
        return Judgement(exposes_all=all(map(_exposes_every_change, codes)) or None)
    blocks = []
    for link, code in zip(coded, codes, strict=True):
        if (block := _first_matrix(code)) is None:
            return Judgement()
        units = np.array(link.scheme.units or [1.0])
        blocks.append((link.channels, (block * units[:, None] / units)[None]))
    sigma, lasts = block_matrix(model.p, blocks)[0], all("keyless" in e.declares for e in codes)
    margin = margins.smallest_margin(sigma, subspaces)
    return Judgement(sigma, margin, "exact" if lasts else "first", margin > 0)


def _first_code(experiment: Experiment, link: NamedLink) -> Code:
    code = build(link.plan.code, Code)
    code.prepare(link.plan.width, trial_keys([experiment.seed])(f"{link.role} code"))
    return code


def _exposes_every_change(code: Code) -> bool:
    return "authenticates" in code.declares or "uniform" in code.declares


def _first_matrix(code: Code) -> Array | None:
    """The Σ that the code applies at step 0, or None if what it does is not y ↦ Σ y."""
    if code.tag_words:
        return None
    probes = np.vstack([np.eye(code.width), -10 * np.cos(1.0 + np.arange(code.width))])
    sent = np.vstack([code.encode(0, probe[None]) for probe in probes])
    sigma = sent[:-1].T
    linear = np.abs(sigma @ probes[-1] - sent[-1]).max() <= 1e-9 * np.abs(sigma).max()
    return sigma if linear else None


def mode_verdict(mode: Mode, plant: Plant, judged: Judgement) -> ModeVerdict:
    W, sigma = mode.outputs, judged.sigma
    margin = None if sigma is None else margins.margin(sigma, W)
    return ModeVerdict(
        eigenvalue=mode.eigenvalue,
        modulus=abs(mode.eigenvalue),
        multiplicity=mode.multiplicity,
        dimension=mode.right.shape[1],
        directions=W,
        states=_leading(mode.right, plant.states),
        outputs=_leading(W, plant.outputs),
        fixed_code_exists=margins.fixed_code_exists([W], plant.p),
        margin=judged.margin if judged.kind == "certified" else margin,
        sigma_margin=margin,
        printed_test=None if sigma is None else margins.printed_test(sigma, [W]),
        caveat=mode.caveat,
    )


def _leading(basis: ComplexArray, names: Sequence[str]) -> tuple[str, ...]:
    shares = np.linalg.norm(basis, axis=1).round(9)
    order = np.argsort(-shares, kind="stable")[:_NAMED]
    return tuple(names[index] for index in order if shares[index] >= 0.2 * shares.max())
