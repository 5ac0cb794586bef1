"""The sections of the report that follow the paper: modes, margins and stealth time."""

from collections.abc import Iterator

from sigmaloop.analysis.exposure import LARGE, Exposure
from sigmaloop.analysis.findings import Findings, ModeVerdict
from sigmaloop.analysis.prose import MOST_ROWS, prose, table
from sigmaloop.base.arrays import Array
from sigmaloop.base.names import shown_name
from sigmaloop.base.words import count
from sigmaloop.theory.modes import describe

_LARGEST_SHOWN = 6  # rows or columns of a matrix
_LOUD = 3  # standard deviations of the residual
_BY_DEVICES = {
    True: "Yes. Every such mode shows in a device whose code exposes any change, and whose key the "
    "attacker lacks.",
    False: "No. Some such mode shows only in devices that have no code, or whose key is stolen.",
    None: "The devices' codes are of unlike kinds, so only a run can tell.",
}


def _hiding(exposure: Exposure) -> str:
    steps = f"{exposure.stealth_time:,} step{'s' * (exposure.stealth_time != 1)}"
    return (
        f"the attack stays stealthy for {'at least ' * exposure.time_censored}{steps} and ‖Δe‖ "
        f"reaches {'at least ' * exposure.damage_censored}{exposure.damage:.3g}, against a normal "
        f"error of {exposure.normal_error:.3g}"
    )


def exposure_section(exposure: Exposure) -> Iterator[str]:
    sentences = [f"If the attacker does not learn, {_hiding(exposure)}."]
    if exposure.large:
        sentences.append(f"That damage is large: more than {LARGE} times the normal error.")
    if exposure.hidden:
        sentences.append(
            f"In {count(exposure.hidden, 'trial')} it was still stealthy when the watch ended, "
            f"after {exposure.horizon:,} steps or when the loop diverged."
        )
    sentences.append(
        f"These are medians of {exposure.trials} trials of the stealthy attack on the fastest "
        f"mode, with bound {exposure.bound:.3g}; a quieter attack, or one on another mode, may "
        f"last longer. It is exposed when ‖Δz‖ passes M = {exposure.residual_bound:.3g} or a "
        "packet is rejected, which need not be when the detector alarms."
    )
    if (ratio := exposure.residual_bound / exposure.residual_deviation) > _LOUD:
        sentences.append(
            f"That M is {ratio:.0f} times the residual's standard deviation, so a χ² detector "
            "would alarm sooner."
        )
    yield from prose(" ".join(sentences))


def modes_section(analysis: Findings) -> Iterator[str]:
    if not analysis.attackable:
        yield from prose(
            f"No. Every mode decays (the largest |λ| is {analysis.spectral_radius:.9g}), so while "
            "‖Δz‖ is bounded, ‖Δe‖ is too. Bounded need not mean small: see the reach above."
        )
        return
    yield from prose(
        f"Yes, through {count(len(analysis.modes), 'mode')} with |λ| ≥ 1: an attacker can hold "
        "‖Δz‖ as low as it likes while ‖Δe‖ grows without limit."
    )
    yield ""
    rows = [
        [
            describe(m.eigenvalue),
            f"{m.modulus:.6g}",
            _nature(m),
            *(", ".join(map(shown_name, names)) for names in (m.states, m.outputs)),
        ]
        for m in analysis.modes
    ]
    yield from table(["λ", "|λ|", "nature", "mainly moves", "shows in"], rows, MOST_ROWS)


def _nature(mode: ModeVerdict) -> str:
    words = ["oscillating" if mode.eigenvalue.imag else "real"]
    if mode.dimension < mode.multiplicity:
        words.append(f"defective ({mode.dimension} of {mode.multiplicity})")
    elif mode.multiplicity > 1:
        words.append(f"repeated ({mode.multiplicity})")
    return ", ".join(words)


def code_section(analysis: Findings) -> Iterator[str]:
    yield from prose(_code_verdict(analysis) + _scope(analysis))
    if analysis.sigma is not None:
        yield ""
        if analysis.margin_kind != "exact":
            yield f"The first Σ of seed {analysis.seed}:"
        yield from _matrix("Σ", analysis.sigma)
        yield ""
        rows = [
            [
                describe(m.eigenvalue),
                f"{m.sigma_margin:.4g}",
                _yes(m.sigma_margin),
                _passes(m.printed_test),
            ]
            for m in sorted(analysis.modes, key=lambda mode: mode.sigma_margin or 0)
        ]
        yield from table(["λ", "margin", "exposed", "the paper's test"], rows, MOST_ROWS)
        yield ""
        yield from prose(_comparison(analysis))
    p, widest = len(analysis.S), max(mode.dimension for mode in analysis.modes)
    yield from prose(
        f"{'Some' if analysis.fixed_code_exists else 'No'} fixed matrix can expose every attack: "
        f"that takes twice as many outputs as the widest mode has directions ({widest}), and the "
        f"plant has {p}."
    )


def _scope(analysis: Findings) -> str:
    if analysis.sigma is None:
        return ""
    units = " Σ and the margins are in units of each channel's noise." * bool(analysis.code_units)
    return f" That concerns these modes alone, and an attacker who does not learn Σ.{units}"


def _code_verdict(analysis: Findings) -> str:
    if analysis.code == "none":
        return "There is no code."
    if "uniform" in analysis.declared["sensor"]:
        return (
            "Yes. Each step has a new, uniformly drawn Σ, so no injection can be lined up with it. "
            "A margin belongs to a matrix that lasts, so there is none to give."
        )
    if "authenticates" in analysis.declared["sensor"]:
        return "Yes. Any altered packet fails authentication, so there is no Σ and no margin."
    if analysis.margin is None and analysis.holdings:
        return _BY_DEVICES[analysis.exposes_all]
    if analysis.margin is None:
        return f'The code "{analysis.code}" has its own encoding, so only a run can tell.'
    scale = "on a scale from 0 (some attack is never exposed) to 1"
    if analysis.margin_kind != "certified":
        which = "" if analysis.margin_kind == "exact" else " for the one Σ that was examined"
        answer = "Yes" if analysis.margin else "No"
        return f"{answer}. The margin is {analysis.margin:.4g}{which}, {scale}."
    if analysis.margin:
        return (
            f"Yes. The margin is at least {analysis.margin:g}, {scale}. That is the certified "
            "minimum: both ends redraw any Σ that has less."
        )
    changing = " Each change of Σ may still give the attacker away; measure that with a run."
    return (
        "No. No product of rotations can be certified on this plant, so the margin is 0."
        + changing * bool(analysis.period)
    )


def _comparison(analysis: Findings) -> str:
    exposed = all(mode.sigma_margin for mode in analysis.modes)
    remark = ""
    if analysis.printed_test and not exposed:
        remark = " So the paper would accept a code that fails."
    elif exposed and not analysis.printed_test:
        remark = " So the paper would reject a code that works."
    return (
        f"This Σ {_passes(analysis.printed_test)} the paper's test for all modes together "
        f"(Lemma 2) and {_passes(analysis.printed_covert_test)} its test for both links "
        f"(Theorem 2). The margin is what decides both.{remark}"
    )


def design_section(analysis: Findings) -> Iterator[str]:
    for name, matrix in (("K", analysis.K), ("L", analysis.L), ("S", analysis.S)):
        yield from _matrix(name, matrix)
    yield f"The {analysis.detector} detector alarms above {analysis.threshold:.5g}."


def _matrix(name: str, matrix: Array) -> Iterator[str]:
    if max(matrix.shape) > _LARGEST_SHOWN and matrix.size:
        yield f"{name} is {len(matrix)}×{matrix.shape[1]}; the JSON has it."
        return
    # Rounding residue would bury the structure.
    matrix = matrix * (abs(matrix) > 1e-14 * abs(matrix).max(initial=0))
    for index, row in enumerate(matrix):
        yield ("   " if index else f"{name} =") + "".join(f" {entry + 0:11.5g}" for entry in row)


def _yes(value: object) -> str:
    return "yes" if value else "no"


def _passes(value: object) -> str:
    return "passes" if value else "fails"
