"""`analyse`: can someone move the plant past its limits without an alarm?"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import linalg
from threadpoolctl import threadpool_limits

from sigmaloop.analysis.advice import Progress, advice, remedies
from sigmaloop.analysis.exposure import measure_exposure
from sigmaloop.analysis.harm import Harm, departs, is_exact, possible_harm
from sigmaloop.analysis.headline import tried_verdict, untried_verdict
from sigmaloop.analysis.links import link_figures
from sigmaloop.analysis.margins import judge, mode_verdict
from sigmaloop.analysis.result import Analysis
from sigmaloop.analysis.threats.search import CONFIRMING_TRIALS, search
from sigmaloop.analysis.threats.simple import BLANKING
from sigmaloop.analysis.threats.threat import NO_ATTACK, Search
from sigmaloop.analysis.trips.protection import MOST_STATES, protection
from sigmaloop.base.errors import InputError
from sigmaloop.base.names import shown_name
from sigmaloop.base.words import capitalised
from sigmaloop.defender.detectors.base import Detector
from sigmaloop.display.progress import progress_shown
from sigmaloop.link.codes.base import Code
from sigmaloop.plant.plant import origin_of
from sigmaloop.plugins.registry import build
from sigmaloop.scenario.scenario import Scenario, as_scenario, experiment_of, period_search_of
from sigmaloop.simulation.false_alarms import rate_warning
from sigmaloop.spec.experiment import widest_batch
from sigmaloop.spec.physics import ESTIMATED_STATE
from sigmaloop.theory import margin as margins
from sigmaloop.theory.equations import slowest_pole
from sigmaloop.theory.modes import describe, unstable_modes
from sigmaloop.theory.zeros import invariant_zeros

_NEAR_CIRCLE = 1e-4
_THREADS_PAY = 100  # states; on smaller matrices they only wait for each other
_NOTICED = 0.9  # the share of trials in which a blanked link must raise more alarms


def analyse(
    scenario: object,
    *,
    trials: bool = True,
    progress: Callable[[str, float], None] | bool | None = None,
) -> Analysis:
    """Judge whether an attacker can move a plant past its limits without an alarm.

    Parameters
    ----------
    scenario : Scenario, Plant, str or Path
        A scenario, its file or a built-in's name. A `Plant`, or a python-control or SciPy system,
        is judged with no code.
    trials : bool
        Attack the loop in every way that we know, and try each piece of advice. That takes some
        seconds. Without it there are only the formulas, which can never clear a plant.
    progress : bool or callable, optional
        False hides it. A function is called with the present task and the share of it that is done.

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
    >>> analysis = analyse(Scenario(plant="miao", steps=10), trials=False)
    >>> analysis.vulnerable, analysis.reach.round(3).tolist()
    (True, [12.682, 53.827])
    """
    scenario = as_scenario(scenario)
    harm = possible_harm(experiment_of(scenario))
    analysis = _by_formula(scenario, harm)
    analysis = replace(
        analysis, caveats=(*scenario.notes, *_model_caveats(scenario), *_caveats(analysis))
    )
    if not trials:
        return analysis
    threads = 1 if scenario.plant.n < _THREADS_PAY else None
    with progress_shown(wanted=progress in (None, True)) as shown, threadpool_limits(threads):
        tell = progress if callable(progress) else lambda task, share: shown(task, share, 1)
        return _by_trial(analysis, scenario, harm, tell)


def _by_formula(scenario: Scenario, harm: Harm) -> Analysis:
    experiment, states = experiment_of(scenario), scenario.plant.states
    model, scheme = experiment.model, experiment.attacker.sensor_scheme
    modes = unstable_modes(model.A, model.C / np.array(scheme.units or [1])[:, None])
    subspaces = [mode.outputs for mode in modes]
    judged = judge(experiment, subspaces)
    tested = judged.sigma if modes else None
    zeros = invariant_zeros(model.A, model.B, model.C)
    detector = experiment.estimator.detectors[0]
    vulnerable, headline = untried_verdict(harm, states, exact=is_exact(experiment))
    return Analysis(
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
        modes=tuple(mode_verdict(mode, scenario.plant, judged) for mode in modes),
        fixed_code_exists=margins.fixed_code_exists(subspaces, model.p),
        code=scheme.kind,
        period=scheme.period,
        code_units=scheme.units,
        sigma=judged.sigma,
        margin=judged.margin if modes else None,
        margin_kind=judged.kind if modes else None,
        exposes_all=judged.exposes_all if modes else None,
        exposure=None,
        printed_test=None if tested is None else margins.printed_test(tested, subspaces),
        printed_covert_test=None if tested is None else margins.printed_covert_test(tested),
        stops_blanking=None,
        unstable_zeros=zeros.outside,
        marginal_zeros=zeros.on_circle,
        zeros_certain=zeros.certain,
        blind_inputs=zeros.blind_inputs,
        actuator_code=experiment.attacker.actuator_scheme.kind,
        period_search=period_search_of(scenario),
        caveats=(),
        advice=(),
        warnings=scenario.warnings,
        headline=headline,
        vulnerable=vulnerable,
        states=states,
        steps=scenario.steps,
        limits=harm.limits,
        reach=harm.reach,
        steps_to_limit=harm.steps_to_limit,
        reach_assumes=harm.assumptions,
        links=tuple(link_figures(experiment)),
        declared={name: build(link.code, Code).declares for name, link in experiment.links.items()},
    )


def _by_trial(analysis: Analysis, scenario: Scenario, harm: Harm, progress: Progress) -> Analysis:
    if widest_batch(experiment_of(scenario)) == 1:
        raise InputError(
            "",
            "this FMU allows one instance in a process, and the trials need hundreds; "
            "add trials=False.",
        )
    found = search(scenario, partial(progress, "attacking"), thorough=True)
    vulnerable, headline = tried_verdict(found, harm, analysis.states)
    if vulnerable is None and analysis.vulnerable:  # the run is too long to try, but not to compute
        vulnerable, headline = True, analysis.headline
    tried = tuple(remedies(scenario, found, progress))
    progress("choosing a trip rule", 0)
    trips = protection(scenario)
    progress("choosing a trip rule", 1)
    blanking = next((each for each in found.tried if each.name == BLANKING), None)
    # Where some attack stays hidden, the time to expose another would only reassure falsely.
    worth_timing = analysis.attackable and analysis.exposes_all is not False
    unlearnt = [each.name for each in found.threats if not each.learns and each.name != NO_ATTACK]
    return replace(
        analysis,
        vulnerable=vulnerable,
        headline=headline,
        threats=found.threats,
        tried=found.tried,
        attacks_tried=found.attacks,
        remedies=tried,
        protection=trips,
        advice=tuple(advice(found, tried)),
        caveats=(*analysis.caveats, *_trial_caveats(found, scenario)),
        stops_blanking=blanking.noticed >= _NOTICED if blanking else None,
        exposure=measure_exposure(experiment_of(scenario)) if worth_timing else None,
        period_search=analysis.period_search and analysis.period_search.beaten_by(unlearnt),
    )


def _model_caveats(scenario: Scenario) -> Iterator[str]:
    experiment, origin = experiment_of(scenario), origin_of(scenario.plant)
    if departs(experiment):
        yield (
            "The formulas (the reach, modes, zeros, margins, outages and the period) are for "
            f"{'the model' if origin.is_linear else 'the linearisation'}. The trials run on the "
            "true plant, but their attacks are planned on that model too: an attacker who knows "
            "the plant better may do more."
        )
    if origin.fmu and not origin.fmu.states:
        yield ESTIMATED_STATE
    if len(experiment.model.targets) > 1 or experiment.plant.dynamics.disturbances:
        yield "The formulas leave out [[events]], and the trials include them."


def _trial_caveats(found: Search, scenario: Scenario) -> Iterator[str]:
    steps = found.shortest * CONFIRMING_TRIALS
    if far := rate_warning(experiment_of(scenario), found.twin_alarm_rate * steps, steps):
        yield capitalised(far)
    if not found.complete:
        yield f"The attacks were tried on the first {found.horizon:,} steps alone."
    if found.shortest < found.horizon:
        yield (
            f"With no attack the plant diverges or trips after about {found.shortest:,} steps, so "
            "the verdict says little of what comes later."
        )
    if scenario.plant.m and scenario.plant.n > MOST_STATES:
        yield f"No trip rule is worked out for more than {MOST_STATES} states."
    if experiment_of(scenario).safety and not scenario.plant.m:
        yield "No attack can move a plant with no input, so [safety] was not used in the verdict."


def _caveats(analysis: Analysis) -> Iterator[str]:
    """Each finding that rests on a tolerance."""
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
    if not analysis.zeros_certain:
        yield (
            "The plant's zeros change with the last bits of its matrices, so those on or outside "
            "the unit circle are uncertain: some may be missing or false. Physical states, or a "
            "longer sample time, would settle them. The trials do not depend on them."
        )
    limits = analysis.limits
    if limits and limits.source != "safety" and not limits.normal.all():
        quiet = ", ".join(map(shown_name, np.array(analysis.states)[limits.normal == 0][:3]))
        yield f"No noise reaches {quiet}, so it has no normal size and was given no limit."
