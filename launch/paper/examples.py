"""The claims of the paper's worked examples, and of its section on learning Σ."""

from collections.abc import Iterator

import numpy as np

from launch.paper.claim import Claim
from launch.paper.runs import (
    BOUND,
    ESTIMATED_FROM,
    PRINTED_ESTIMATE,
    PRINTED_INJECTIONS,
    PRINTED_N,
    SIGMA_1,
    SIGMA_2,
    SIGMA_3,
    STEALTHY,
    WATCH,
    Experiments,
    M,
    Trials,
    run,
    scenario,
)
from launch.paper.theorems import grows
from sigmaloop.analysis.analyse import analyse
from sigmaloop.base.arrays import Array

_THRESHOLD = 1.5  # the paper's α̃


def example_claims(done: Experiments) -> Iterator[Claim]:
    yield from _printed_numbers()
    for name, sigma, trials in (("Σ₁", SIGMA_1, done.sigma_1), ("Σ₂", SIGMA_2, done.sigma_2)):
        yield Claim(
            "Section VI-A",
            f"Under {name}, ‖Δz‖ grows with time.",
            f"The margin is {analyse(scenario(sigma), trials=False).margin:.4f}; "
            f"‖Δz‖ passes M = {M:g} after "
            f"{trials.shown_time} steps and reaches {trials.delta_z.max():.3g}.",
            grows(trials.delta_z),
        )
    coded, uncoded = (each.delta_e[-1, 0] for each in (done.sigma_2, done.uncoded))
    yield Claim(
        "Section VI-A",
        "Under Σ₂, ‖Δe‖ grows more slowly than with no code.",
        f"After {WATCH} steps it is {coded:.3g} against {uncoded:.3g}.",
        bool(coded < uncoded),
    )
    yield from _learning(done)
    yield _period(done)


def printed_sequence(sigma: Array | None, disguise: Array, steps: int = WATCH) -> Trials:
    """The paper's own injections, y_k = y_(k−2) − y_0, each multiplied by `disguise`."""
    rows = PRINTED_INJECTIONS @ disguise.T
    attack = {"kind": "sequence", "values": rows, "then": "repeat", "increment": -rows[0]}
    return run(attack, sigma, steps=steps)


def _printed_numbers() -> Iterator[Claim]:
    uncoded = printed_sequence(None, np.eye(2), 5 * WATCH)
    yield Claim(
        "Section VI-A",
        "The printed sequence is stealthy when there is no code.",
        f"Its increment is not along Cv: ‖Δz‖ passes M = {M:g} after {uncoded.shown_time} steps "
        f"and keeps growing. The figures use a correctly built attack of bound {BOUND:g}.",
        not grows(uncoded.delta_z),
    )
    scale, angle = np.hypot(*SIGMA_3[:, 0]), np.arctan2(SIGMA_3[1, 0], SIGMA_3[0, 0])
    yield Claim(
        "Section VI-B",
        "Σ₃ is 2·G(1, 2, π/4).",
        f"It is {scale:.3f}·G(1, 2, {angle:.3f}).",
        bool(np.allclose([scale, angle], [2, np.pi / 4], atol=0.05)),
    )
    coded, disguised = (printed_sequence(SIGMA_3, each) for each in (np.eye(2), PRINTED_ESTIMATE))
    yield Claim(
        "Section VI-B",
        "T_s is 12 under Σ₃, and 50 with the printed Σ̂.",
        f"The printed sequence gives {coded.shown_time} and {disguised.shown_time} with Q = R = I. "
        "The paper gives no noise covariances, and these times depend on them.",
        None,
    )


def _learning(done: Experiments) -> Iterator[Claim]:
    ignorant, bilinear = done.sigma_3, done.learnt["bilinear"]
    learnt = bilinear[ESTIMATED_FROM]
    yield Claim(
        "Section VI-B",
        f"A Σ̂ from {ESTIMATED_FROM} steps keeps the attacker hidden for longer.",
        f"The median T_s is {learnt.shown_time} against {ignorant.shown_time}, but the damage by "
        f"then is {learnt.damage:.2g} against {ignorant.damage:.2g}.",
        learnt.stealth_time > ignorant.stealth_time,
    )
    times = {heard: bilinear[heard].stealth_time for heard in PRINTED_N}
    listed = ", ".join(f"{bilinear[heard].shown_time} at N = {heard}" for heard in PRINTED_N)
    yield Claim(
        "Section VI-C",
        "In general T_s grows with N.",
        f"The median T_s is {listed} (printed: 20, 30, 51 and 51). Two steps are too few to give "
        "a Σ̂, and one from five is "
        f"{'worse' if times[5] < ignorant.stealth_time else 'better'} than none.",
        times[5] < times[25] <= times[200] and times[2] < times[25],
    )
    errors = bilinear[25].code_error, bilinear[200].code_error
    yield Claim(
        "Section VI-C",
        "Σ̂ is no better from 200 steps than from 25.",
        f"The median ‖Σ⁻¹Σ̂ − I‖ is {errors[1]:.2g} against {errors[0]:.2g}.",
        errors[1] > 0.75 * errors[0],
    )
    yield Claim(
        "Section VI-C",
        "T_s is almost the same at N = 25 and N = 200.",
        f"It is {bilinear[25].shown_time} and {bilinear[200].shown_time}, with damage "
        f"{bilinear[25].damage:.2g} and {bilinear[200].damage:.2g}: Σ̂ shrinks the injection.",
        times[200] < 1.25 * times[25],
    )
    leak = done.learnt["control-leak"]
    heard = next((n for n, trials in leak.items() if trials.code_error < 1e-9), max(leak))
    yield Claim(
        "Section V",
        "With noise, an eavesdropper cannot find Σ exactly, so its attack is detected.",
        f"One who knows the control law has ‖Σ⁻¹Σ̂ − I‖ = {leak[heard].code_error:.0e} from "
        f"{heard} steps; its T_s is {leak[heard].shown_time}, with damage "
        f"{leak[heard].damage:.0f}.",
        leak[heard].code_error > 1e-9,
    )


def _period(done: Experiments) -> Claim:
    enough = (1 + _THRESHOLD) * done.sigma_3.stealth_time
    bilinear = done.learnt["bilinear"]
    printed = next((n for n, each in bilinear.items() if each.stealth_time >= enough), None)
    coding = {"kind": "givens", "period": "auto", "auto": {"threshold": _THRESHOLD}}
    search = analyse(scenario(coding=coding, attacks=[STEALTHY]), trials=False).period_search
    assert search is not None
    return Claim(
        "Algorithm 3",
        f"With α̃ = {_THRESHOLD:g}, it is enough to change Σ every 5 steps.",
        f"Against the paper's learner on Σ₃, the first N tried that reaches α̃ is {printed}. "
        f"Against {search.contest.learner} on Algorithm 1's rotations, the longest safe period is "
        f"{search.period}.",
        search.period >= 5,
    )
