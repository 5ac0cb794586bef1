"""`analyse`: is the plant open to a stealthy attack, and does its code expose every one?"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import linalg

from sigmaloop.analysis.advice import advice
from sigmaloop.analysis.exposure import measure_exposure
from sigmaloop.analysis.findings import MarginKind, ModeVerdict
from sigmaloop.analysis.result import Analysis
from sigmaloop.base.arrays import Array, ComplexArray
from sigmaloop.base.keystream import trial_keys
from sigmaloop.defender.detectors.base import Detector
from sigmaloop.link.codes.aead import Aead
from sigmaloop.link.codes.base import Code
from sigmaloop.link.codes.givens import Givens
from sigmaloop.link.codes.keyed import Keyed
from sigmaloop.plant.plant import Plant
from sigmaloop.plugins.registry import build
from sigmaloop.scenario.scenario import Scenario, as_scenario, experiment_of, period_search_of
from sigmaloop.simulation.assembly import prepared_code
from sigmaloop.spec.experiment import Experiment
from sigmaloop.theory import margin as margins
from sigmaloop.theory.equations import slowest_pole
from sigmaloop.theory.modes import Mode, describe, unstable_modes
from sigmaloop.theory.zeros import OUTSIDE, invariant_zeros

_NEAR_CIRCLE = 1e-4
_NAMED = 3


class _Judgement(NamedTuple):
    sigma: Array | None = None
    margin: float | None = None
    kind: MarginKind | None = None
    exposes_all: bool | None = None
    stops_blanking: bool | None = None


def analyse(scenario: Scenario | Plant | str | Path) -> Analysis:
    """Judge whether a plant is open to a stealthy attack, and whether its code exposes that.

    Parameters
    ----------
    scenario : Scenario, Plant, str or Path
        A scenario, its file or a built-in's name; or a plant, which is judged with no code.

    Returns
    -------
    Analysis
        The verdict. Printing it gives the report.

    Raises
    ------
    InputError
        If something given is wrong. The message names the key and the cure.

    Examples
    --------
    >>> from sigmaloop import Scenario, analyse
    >>> coding = {"kind": "fixed", "matrix": [[1, -1], [2, 0]]}
    >>> analysis = analyse(Scenario(plant="miao", coding=coding))
    >>> analysis.attackable, round(analysis.margin, 4)
    (True, 0.8944)
    """
    scenario = Scenario(plant=scenario) if isinstance(scenario, Plant) else as_scenario(scenario)
    experiment = experiment_of(scenario)
    model, scheme = experiment.model, experiment.attacker.sensor_scheme
    modes = unstable_modes(model.A, model.C)
    subspaces = [mode.outputs for mode in modes]
    judged = _judge(experiment, subspaces)
    tested = judged.sigma if modes else None
    zeros = invariant_zeros(model.A, model.B, model.C)
    detector = experiment.estimator.detectors[0]
    # Where some attack stays hidden, the time to expose another would only reassure falsely.
    worth_timing = bool(modes) and judged.exposes_all is not False
    analysis = Analysis(
        title=scenario.title,
        seed=scenario.seed,
        K=model.K.copy(),
        L=model.L.copy(),
        S=model.S.copy(),
        detector=detector.kind,
        threshold=float(build(detector, Detector).threshold),
        spectral_radius=abs(modes[0].eigenvalue if modes else slowest_pole(model.A)),
        # Proposition 1 also asks that the filter can be steered along the mode. A stable one can.
        attackable=bool(modes),
        modes=tuple(_mode(mode, scenario.plant, judged) for mode in modes),
        fixed_code_exists=margins.fixed_code_exists(subspaces, model.p),
        code=scheme.kind,
        period=scheme.period,
        sigma=judged.sigma,
        margin=judged.margin if modes else None,
        margin_kind=judged.kind if modes else None,
        exposes_all=judged.exposes_all if modes else None,
        exposure=measure_exposure(experiment) if worth_timing else None,
        printed_test=None if tested is None else margins.printed_test(tested, subspaces),
        printed_covert_test=None if tested is None else margins.printed_covert_test(tested),
        stops_blanking=judged.stops_blanking,
        unstable_zeros=zeros.outside,
        blind_inputs=zeros.blind_inputs,
        actuator_code=experiment.attacker.actuator_scheme.kind,
        period_search=period_search_of(scenario),
        caveats=(),
        advice=(),
        warnings=scenario.warnings,
    )
    caveats = tuple(_caveats(analysis, zeros.finite))
    return replace(analysis, caveats=caveats, advice=tuple(advice(analysis)))


def _judge(experiment: Experiment, subspaces: Sequence[margins.Subspace]) -> _Judgement:
    link = experiment.estimator.link
    if link.code.kind == "none":
        return _Judgement(exposes_all=False, stops_blanking=False)
    code = prepared_code(link, trial_keys([experiment.seed])("sensor code"))
    if type(code) is Aead:
        return _Judgement(exposes_all=True, stops_blanking=True)
    if type(code) is Keyed:
        # A mask no larger than the signal leaves a blanked packet looking like a measurement.
        return _Judgement(exposes_all=True, stops_blanking=code.mask >= _ample_mask(experiment))
    if (sigma := _first_matrix(code)) is None:
        return _Judgement()
    if type(code) is Givens:
        return _Judgement(sigma, code.min_margin, "certified", code.min_margin > 0, False)
    margin = margins.smallest_margin(sigma, subspaces)
    if link.code.kind in ("fixed", "designed"):
        return _Judgement(sigma, margin, "exact", margin > 0, False)
    return _Judgement(sigma, margin, "first", margin > 0, False)


def _first_matrix(code: Code) -> Array | None:
    """The Σ that the code applies at step 0, or None if what it does is not y ↦ Σ y."""
    if code.tag_words:
        return None
    probes = np.vstack([np.eye(code.width), -10 * np.cos(1.0 + np.arange(code.width))])
    sent = np.vstack([code.encode(0, probe[None]) for probe in probes])
    sigma = sent[:-1].T
    linear = np.abs(sigma @ probes[-1] - sent[-1]).max() <= 1e-9 * np.abs(sigma).max()
    return sigma if linear else None


def _ample_mask(experiment: Experiment) -> float:
    """The `mask` at which the mask is thrice the residual's largest standard deviation."""
    spread = experiment.model.spread
    signal = np.hypot(spread.output, spread.output_peak).max()
    return float(3 * np.sqrt(np.linalg.norm(experiment.model.S, 2)) / signal)


def _mode(mode: Mode, plant: Plant, judged: _Judgement) -> ModeVerdict:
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


def _caveats(analysis: Analysis, zeros: ComplexArray) -> Iterator[str]:
    """Each verdict that rests on a tolerance."""
    for mode in analysis.modes:
        name = f"λ = {describe(mode.eigenvalue)}"
        if mode.caveat:
            yield f"{name}: {mode.caveat}"
        if analysis.sigma is None or mode.sigma_margin is None or not mode.fixed_code_exists:
            continue
        decoded = np.linalg.solve(analysis.sigma, mode.directions)
        sine = float(np.sin(linalg.subspace_angles(decoded, mode.directions).min()))
        if mode.sigma_margin == 0 and sine > 1e-13:
            yield f"{name}: the computed margin of {sine:.0e} is rounding error, and counts as 0."
        elif 0 < mode.sigma_margin < 100 * margins.ROUNDING:
            yield f"{name}: the margin is barely above the {margins.ROUNDING:.0e} that counts as 0."
    if not analysis.modes and (gap := 1 - analysis.spectral_radius) < _NEAR_CIRCLE:
        yield (
            f"The slowest mode is only {gap:.1e} inside the unit circle. It counts as stable, but "
            f"for about {1 / gap:.0e} steps an attacker can drive it as if it were not."
        )
    if (np.abs(np.abs(zeros) - 1) <= OUTSIDE).any():
        yield (
            f"An invariant zero is within {OUTSIDE:.0e} of the unit circle, and counts as not "
            "outside. An input along it moves the state unseen, without growing or dying away."
        )
