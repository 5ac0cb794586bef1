"""The claims of the paper's theory, each put to a run."""

from collections.abc import Iterator

import numpy as np

from launch.paper.claim import Claim
from launch.paper.runs import (
    BOUND,
    SIGMA_3,
    STEALTHY,
    TRIALS,
    WATCH,
    Experiments,
    Trials,
    run,
    scenario,
)
from sigmaloop.analysis.analyse import analyse
from sigmaloop.base.arrays import Array
from sigmaloop.base.keystream import trial_keys
from sigmaloop.scenario.scenario import experiment_of
from sigmaloop.simulation.assembly import prepared_code

_LONG = 2000
_RATE = 0.01


def theorem_claims(done: Experiments) -> Iterator[Claim]:
    yield _statistic()
    yield Claim(
        "Proposition 1",
        "An unstable mode admits an attack with bounded ‖Δz‖ and unbounded ‖Δe‖.",
        f"‖Δz‖ ≤ {done.uncoded.delta_z.max():.3g}, while ‖Δe‖ reaches "
        f"{done.uncoded.delta_e.max():.3g} in {WATCH} steps.",
        grows(done.uncoded.delta_e) and not grows(done.uncoded.delta_z),
    )
    yield _watermark()
    yield _observer()
    yield from _feasibility()
    yield _covert()
    yield _bytes()


def grows(norms: Array) -> bool:
    """Whether the second half of a run peaks well above the first, as linear growth does."""
    first, second = np.array_split(norms, 2)
    return bool(second.max() > 1.25 * first.max())


def _statistic() -> Claim:
    quiet, model = run(None, trials=10 * TRIALS), experiment_of(scenario()).model
    printed = np.vecdot(quiet.z @ np.linalg.inv(model.P), quiet.z)
    rate = float((printed > analyse(scenario(), trials=False).threshold).mean())
    return Claim(
        "Section II",
        "zᵀP⁻¹z is χ² with p degrees of freedom.",
        f"At the {_RATE:.0%} threshold it alarms on {rate:.1%} of attack-free steps; zᵀS⁻¹z alarms "
        f"on {quiet.alarms.mean():.1%}.",
        abs(rate - _RATE) < _RATE / 2,
    )


def _watermark() -> Claim:
    plain = run(STEALTHY, trials=TRIALS)
    marked = run(STEALTHY, trials=TRIALS, controller={"watermark": 10.0})
    change = float(np.abs(marked.delta_z - plain.delta_z).max())
    return Claim(
        "Lemma 1",
        "A signal added to u does not help to detect the stealthy attack.",
        f"A watermark of variance 10 changes ‖Δz‖ by {'under 1e-9' if change < 1e-9 else change}; "
        f"the alarm rate is {marked.alarms.mean():.1%} with it and {plain.alarms.mean():.1%} "
        "without.",
        change < 1e-9,
    )


def _observer() -> Claim:
    watched = run(STEALTHY, trials=10 * TRIALS, detector={"kind": "observer"})
    early, late = (float(half.mean()) for half in np.array_split(watched.alarms, 2))
    return Claim(
        "Section III-A",
        "An observer-based fault-detection filter does not expose it either.",
        f"The observer alarms on {early:.1%} of the first {WATCH // 2} steps and {late:.1%} of the "
        f"next, at a nominal {_RATE:.0%}, while ‖Δe‖ reaches {watched.delta_e.max():.3g}.",
        late < 1.25 * early and late < 2 * _RATE,
    )


def _feasibility() -> Iterator[Claim]:
    negated = run(STEALTHY, -np.eye(2), steps=_LONG)
    yield Claim(
        "Theorem 1",
        "Any Σ with cos(Cv, ΣCv) ≠ 1 makes ‖Δz‖ grow without limit.",
        f"Σ = −I passes that test, yet {_course(negated)}.",
        not analyse(scenario(-np.eye(2)), trials=False).printed_test or grows(negated.delta_z),
    )
    cos, sin = 1.02 * np.cos(0.3), 1.02 * np.sin(0.3)
    spiral = {"A": [[cos, -sin], [sin, cos]], "B": np.eye(2), "C": np.eye(2)}
    turned, verdict = (
        run(STEALTHY, SIGMA_3, plant=spiral),
        analyse(scenario(SIGMA_3, plant=spiral), trials=False),
    )
    yield Claim(
        "Lemma 2",
        "The same test, over all combinations of unstable eigenvectors, is enough.",
        f"On A = 1.02·rotation(0.3), C = I, Σ₃ passes it with margin {verdict.margin:g}: "
        f"{_course(turned)}.",
        not verdict.printed_test or grows(turned.delta_z),
    )
    walk = {"A": np.eye(2), "B": np.eye(2), "C": np.eye(2)}
    drawn = run(STEALTHY, trials=TRIALS, plant=walk, coding={"kind": "givens"})
    exposed = sum(grows(norms) for norms in drawn.delta_z.T)
    yield Claim(
        "Lemma 3",
        "With p ≥ 2, Algorithm 1 always gives a code that exposes the attack.",
        f"On A = C = I₂, {exposed} of {TRIALS} draws do: {_course(drawn)}.",
        exposed == TRIALS,
    )


def _course(trials: Trials) -> str:
    return (
        f"‖Δz‖ ≤ {trials.delta_z.max():.3g} for {len(trials.delta_z):,} steps while ‖Δe‖ reaches "
        f"{trials.delta_e.max():,.0f}"
    )


def _covert() -> Claim:
    attack = {"kind": "covert", "input": 0.1}
    doubled, turned = (run(attack, sigma, steps=_LONG) for sigma in (2 * np.eye(2), SIGMA_3))
    return Claim(
        "Theorem 2",
        "Any Σ with Σ⁻¹y ≠ y exposes an attack on sensors and actuators together.",
        "Σ = 2I passes that test, yet under uᵃ = 0.1, ‖Δz‖ settles at "
        f"{doubled.delta_z[-1, 0]:.4f} while ‖Δe‖ reaches {doubled.delta_e.max():,.0f}. Under Σ₃, "
        f"of positive margin, ‖Δz‖ is {turned.delta_z[-1, 0]:.0f} after {_LONG:,} steps.",
        grows(doubled.delta_z),
    )


def _bytes() -> Claim:
    def payload(kind: str) -> int:
        link = experiment_of(scenario(coding={"kind": kind})).estimator.link
        code = prepared_code(link, trial_keys([0])("sensor code"))
        return code.encode(0, np.full((1, link.width), BOUND)).nbytes

    plain, coded, sealed = map(payload, ("none", "givens", "aead"))
    return Claim(
        "Section IV",
        "Coding adds no bits to a message, and encryption does.",
        f"A payload has {plain} bytes uncoded, {coded} coded and {sealed} under AES-GCM.",
        plain == coded < sealed,
    )
