"""The holdings, for a person."""

import math
from collections.abc import Iterator

from sigmaloop.analysis.findings import Findings
from sigmaloop.analysis.holdings import Holding, share_of_limits
from sigmaloop.analysis.prose import MOST_ROWS, TextTable, bullets, figure, percent, prose, table
from sigmaloop.base.names import shown_name
from sigmaloop.base.words import count, joined

HEADING = "What can a stolen device do?"


def section(analysis: Findings) -> Iterator[str]:
    if analysis.holdings:
        yield from table(*holdings_table(analysis), MOST_ROWS)
        yield ""
        yield from prose(legend(analysis))
        yield from bullets(conclusions(analysis))


def worst_first(analysis: Findings) -> list[tuple[Holding, int, float]]:
    """Each with the state that it takes nearest to a limit, and the share of the way."""
    assert analysis.limits
    rows = []
    for each in analysis.holdings:
        shares = share_of_limits(each, analysis.limits)
        rows.append((each, int(shares.argmax()), float(shares.max())))
    return sorted(rows, key=lambda row: (row[0].inside, -row[2]))


def outcome(holding: Holding, share: float) -> str:
    if holding.proved:
        return "proved"
    if holding.inside:
        return "not proved: see the assumptions"
    if share > 1:
        return "passes the limit" if holding.exact else "may pass the limit"
    return "not proved: noise or time may do the rest"


def holdings_table(analysis: Findings) -> TextTable:
    assert analysis.limits
    rows = []
    for each, state, share in worst_first(analysis):
        reach = figure(far) if math.isfinite(far := each.reach[state]) else "unbounded"
        room = figure(analysis.limits.room[:, state].min())
        noisy = "" if each.nearness is None else percent(each.nearness)
        name, reach = shown_name(analysis.states[state]), "≤ " * (not each.exact) + reach
        rows.append([" + ".join(each.sensors), name, reach, room, noisy, outcome(each, share)])
    return ["held", "nearest to a limit", "reach", "room", "bound", "outcome"], rows


def legend(analysis: Findings) -> str:
    return (
        "The reach is the furthest that an attacker with those devices' keys moves a state in "
        f"{count(analysis.holdings[0].steps, 'step')} with no χ² alarm, whatever their code. "
        "The room is the way from rest to the limit. The bound is the share of that way which "
        "can be covered in a run of any length, noise included."
    )


def conclusions(analysis: Findings) -> Iterator[str]:
    if len(analysis.forgeable_sensors) > 1:
        yield (
            f"As it is, an attacker can forge {joined(analysis.forgeable_sensors)} at once, so a "
            "row for fewer than those protects nothing. Give each device a code that cannot be "
            "forged, such as aead, and a key that is not stolen."
        )
    yield from _on_the_proof(analysis)
    yield _on_hardening(analysis)
    if analysis.security_index is None:
        yield "Every mode of the plant is stable, so there is no security index."
    else:
        yield (
            f"The security index is {analysis.security_index}: without "
            f"{joined(analysis.weakest_sensors)}, a mode that does not die away is out of sight."
        )


def _on_the_proof(analysis: Findings) -> Iterator[str]:
    if analysis.proof_lacks:
        yield f"Nothing is proved, since {joined(analysis.proof_lacks)}."
    if risks := [each.risk for each in analysis.holdings if each.risk is not None]:
        yield (
            "Proved: no attack of any kind from that set passes a limit before the first alarm, "
            f"but for a chance of at most {_rounded_up(max(risks))} in "
            f"{count(analysis.steps, 'step')} that the noise does the rest. That keeps the plant "
            "safe only if the first alarm trips it."
        )
    yield f"A proof assumes that {'; '.join(analysis.proof_assumes)}."


def _on_hardening(analysis: Findings) -> str:
    most = max(len(each.sensors) for each in analysis.holdings)
    sets = "any one" if most == 1 else f"up to {most}"
    once = ", once the assumptions are met" * bool(analysis.proof_lacks)
    stays = f"keeps the limits up to the first alarm, at this false-alarm rate{once}"
    if not analysis.protect:
        return f"No device needs hardening: a theft of {sets} {stays}."
    harden = f"Harden {joined(analysis.protect)}, so that no key can be stolen there."
    if len(analysis.protect) == sum(len(each.sensors) == 1 for each in analysis.holdings):
        return f"{harden} That is every device."
    return f"{harden} A theft of {sets} of the rest then {stays}."


def _rounded_up(risk: float) -> str:
    return f"1e{math.ceil(math.log10(risk) - 1e-9)}" if risk < 0.01 else f"{risk:.2g}"
