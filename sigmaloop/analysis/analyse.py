"""`analyse`: can someone take the plant past its limits, and what keeps it safe?"""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import replace

import numpy as np
from scipy import linalg
from threadpoolctl import threadpool_limits

from sigmaloop.analysis.by_trial import Progress, by_trial
from sigmaloop.analysis.harm import Harm, departs, is_exact, possible_harm
from sigmaloop.analysis.headline import untried_verdict
from sigmaloop.analysis.holdings import check_tolerate, holdings_of
from sigmaloop.analysis.links import link_figures
from sigmaloop.analysis.margins import judge, mode_verdict
from sigmaloop.analysis.own_parts import caveats_on
from sigmaloop.analysis.plant_time import seconds_a_step
from sigmaloop.analysis.result import Analysis
from sigmaloop.analysis.safety.verdict import on_the_fit, untried
from sigmaloop.base.errors import InputError
from sigmaloop.base.names import shown_name
from sigmaloop.defender.detectors.base import Detector
from sigmaloop.display.progress import progress_shown
from sigmaloop.link.codes.base import Code
from sigmaloop.plant.plant import origin_of
from sigmaloop.plugins.registry import build
from sigmaloop.scenario.scenario import Scenario, as_scenario, experiment_of, period_search_of
from sigmaloop.spec.component import LINKS, Link
from sigmaloop.spec.experiment import Experiment, widest_batch
from sigmaloop.spec.links import every_link
from sigmaloop.spec.physics import ESTIMATED_STATE
from sigmaloop.spec.traits import Trait
from sigmaloop.theory import margin as margins
from sigmaloop.theory.equations import slowest_pole
from sigmaloop.theory.modes import describe, unstable_modes
from sigmaloop.theory.zeros import invariant_zeros

_NEAR_CIRCLE = 1e-4
_THREADS_PAY = 100  # states; on smaller matrices they only wait for each other


def analyse(
    scenario: object,
    *,
    trials: bool = True,
    progress: Callable[[str, float], None] | bool | None = None,
    tolerate: int = 1,
) -> Analysis:
    """Judge whether an attacker can take a plant past its limits, and find a defence that holds.

    Parameters
    ----------
    scenario : Scenario, Plant, str or Path
        A scenario, its file or a built-in's name. A `Plant`, or a python-control or SciPy system,
        is judged with no code.
    trials : bool
        Argue for the plant's safety, attack the loop, and try the defence. That takes some
        seconds. Without it there are only the formulas, which can never clear a plant.
    progress : bool or callable, optional
        False hides it. A function is called with the present task and the share of it that is done.
    tolerate : int
        With [[sensors]], the most devices that are supposed stolen at once, for `holdings`.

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
    with progress_shown(wanted=trials and progress in (None, True)) as shown:
        tell = progress if callable(progress) else lambda task, share: shown(task, share, 1)
        return analysed(as_scenario(scenario), trials, tell, lambda analysis: None, tolerate)


def analysed(
    scenario: Scenario,
    trials: bool,
    progress: Progress,
    announce: Callable[[Analysis], None],
    tolerate: int = 1,
) -> Analysis:
    """`announce` is shown the analysis as soon as it has its verdict, and again if that changes."""
    check_tolerate(tolerate, experiment_of(scenario))
    harm = possible_harm(experiment_of(scenario))
    analysis = _by_formula(scenario, harm)
    analysis = replace(
        analysis, caveats=(*scenario.notes, *_model_caveats(scenario), *_caveats(analysis))
    )
    if doubt := origin_of(scenario.plant).doubt:
        analysis = replace(
            analysis, safe=None, verdict=f"NO VERDICT: the plant is not shown safe, since {doubt}.",
            breaches=(), vulnerable=None, headline="UNTRIED: the linear model does not hold.",
            doubt=doubt, caveats=scenario.notes,
        )  # fmt: skip
    else:
        with _threads_for(scenario):
            analysis = replace(analysis, **holdings_of(scenario, harm.limits, tolerate)._asdict())
    if doubt or not trials:
        announce(analysis)
        return analysis
    if widest_batch(experiment_of(scenario)) == 1:
        raise InputError(
            "",
            "this FMU allows one instance in a process, and the trials need hundreds; "
            "add trials=False.",
        )
    with _threads_for(scenario):
        return by_trial(replace(analysis, safe=None), scenario, harm, progress, announce)


def _threads_for(scenario: Scenario) -> AbstractContextManager[object]:
    limited: AbstractContextManager[object]
    limited = threadpool_limits(1 if scenario.plant.n < _THREADS_PAY else None)
    return limited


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
    safe, verdict, breaches = untried(harm, headline if vulnerable else None)
    return Analysis(
        safe=safe,
        verdict=verdict + on_the_fit(scenario.plant),
        breaches=breaches,
        seconds_a_step=seconds_a_step(scenario),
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
        links=tuple(link_figures(experiment, seconds_a_step(scenario))),
        declared={side: _declared(experiment, side) for side in LINKS},
    )


def _declared(experiment: Experiment, side: Link) -> tuple[Trait, ...]:
    """What holds of every link on that side. Nothing does against one who has the key."""
    links = [each for each in every_link(experiment) if each.side == side]
    traits = [() if each.owned else build(each.plan.code, Code).declares for each in links]
    return tuple(trait for trait in traits[0] if all(trait in each for each in traits))


def _model_caveats(scenario: Scenario) -> Iterator[str]:
    experiment, origin = experiment_of(scenario), origin_of(scenario.plant)
    yield from caveats_on(experiment)
    if departs(experiment):
        yield (
            "The formulas (the reach, modes, zeros, margins and the period) are for "
            f"{'the model' if origin.is_linear else 'the linearisation'}. The trials run on the "
            "true plant, but their attacks are planned on that model too: an attacker who knows "
            "the plant better may do more."
        )
    if origin.identified:
        yield (
            "The model holds only near the log's own operating range. The controller is the "
            "scenario's, and not the one that ran while the log was made."
        )
    if origin.fmu and not origin.fmu.states:
        yield ESTIMATED_STATE
    if len(experiment.model.targets) > 1 or experiment.plant.dynamics.disturbances:
        yield "The reach leaves out [[events]]. The verdict and the trials include them."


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
