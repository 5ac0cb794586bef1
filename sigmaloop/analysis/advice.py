"""What to do about a verdict, most urgent first."""

from collections.abc import Iterator

from sigmaloop.analysis.findings import Findings
from sigmaloop.theory.designer import design_code
from sigmaloop.theory.givens import GOOD_MARGIN, WEAK_MARGIN, plan_givens

_KEYED = 'coding.kind = "keyed"'
_QUICK_DESIGN = 12  # outputs; a wider design takes longer than the rest of the analysis


def advice(analysis: Findings) -> Iterator[str]:
    if analysis.attackable and not analysis.fixed_code_exists and not analysis.exposes_all:
        needed = 2 * max(mode.dimension for mode in analysis.modes)
        yield (
            f"No fixed matrix will do. Use {_KEYED}, which changes at every step, or add sensors "
            f"until there are {needed}."
        )
    elif analysis.attackable and analysis.exposes_all is False:
        yield f"Code the sensor link. {_linear_choices(analysis)}"
    elif analysis.margin is not None and analysis.margin < GOOD_MARGIN / 2:
        yield f"The margin is small, so an attack is exposed late. {_linear_choices(analysis)}"

    yield from _promptness(analysis)
    if analysis.attackable and analysis.exposes_all and analysis.sigma is not None:
        yield from _secrecy(analysis)
    if analysis.stops_blanking is False and analysis.code == "keyed":
        yield "Raise coding.mask towards its default of 30, so that blanked packets are seen."
    elif analysis.stops_blanking is False:
        yield (
            f'Against blanked or scaled packets, use {_KEYED} (no extra bytes) or "aead" (16 '
            "bytes a packet, and the only one that is encryption)."
        )
    if (analysis.unstable_zeros or analysis.blind_inputs) and analysis.actuator_code not in (
        "keyed",
        "aead",
    ):
        yield (
            'Protect the commands too, with coding.actuator.kind = "aead" or "keyed", or add a '
            "sensor that sees the hidden motion."
        )


def _promptness(analysis: Findings) -> Iterator[str]:
    exposure = analysis.exposure
    if exposure is None or not (exposure.large or exposure.damage_censored):
        return
    problem = (
        "The attack does large damage before it is exposed."
        if exposure.large
        else "The watch ended before the damage was known; run a longer attack to see it."
    )
    changing = analysis.code == "keyed" or analysis.period == 1
    other = "" if changing else f", or analyse again with {_KEYED}, which changes at every step"
    yield (
        f'{problem} Use coding.kind = "aead", which rejects the first altered packet{other}. '
        "Sensors on the states that drift may help too."
    )


def _linear_choices(analysis: Findings) -> str:
    subspaces, p = [mode.directions for mode in analysis.modes], len(analysis.S)
    if p > _QUICK_DESIGN:
        return 'Try coding.kind = "designed" for the largest margin, or "givens" for a secret Σ.'
    best, drawn = design_code(subspaces, p)[1], plan_givens(subspaces, p).min_margin
    rotations = (
        f'"givens" certifies {drawn:g} for a secret Σ'
        if drawn >= WEAK_MARGIN
        else 'no "givens" code does well on this plant'
    )
    return (
        f'With all sensors mixed, coding.kind = "designed" reaches a margin of {best:.3g}, and '
        f"{rotations}."
    )


def _secrecy(analysis: Findings) -> Iterator[str]:
    if analysis.code == "designed":
        yield (
            "A designed Σ follows from the model alone, so an attacker who has the model and "
            "guesses that you used the designer can compute it without listening."
        )
    if analysis.period is None:
        yield (
            "This Σ never changes, and an eavesdropper who learns it is stealthy again. Let it "
            f'change: {_KEYED}, or "givens" with period = "auto".'
        )
    elif analysis.period > 1 and analysis.period_search is None:
        yield (
            f"An eavesdropper may learn Σ in far fewer than {analysis.period} steps. To measure "
            'that, set coding.period = "auto".'
        )
