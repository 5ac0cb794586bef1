"""Running everything, and writing the folder."""

import csv
import itertools
import textwrap
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from launch.paper.claim import Claim
from launch.paper.examples import example_claims
from launch.paper.plots import plots
from launch.paper.runs import BOUND, LEARNT_FROM, TRIALS, WATCH, M, run_experiments
from launch.paper.theorems import theorem_claims
from sigmaloop import __version__
from sigmaloop.base.errors import InputError, RunError
from sigmaloop.base.folders import check_only_data
from sigmaloop.display import figures

STAGES = len(LEARNT_FROM) + 3
_HEADER = ("where", "as printed", "as measured", "holds")
_OURS = ("claims.*", "figure-[1-5]-*")

_METHOD = f"""\
# The paper's claims

Miao, Zhu, Pajic and Pappas, "Coding Schemes for Securing Cyber-Physical Systems Against Stealthy
Data Injection Attacks" (arXiv 1605.08962), as measured by sigmaloop {__version__}.

The paper gives no noise covariances or controller; these runs take Q = R = I and unit LQR weights.
Unless a row says otherwise, the attack is the stealthy one with ‖Δz‖ = {BOUND:g}, watched for
{WATCH} steps with M = {M:g}. Medians are over the seeds 0 to {TRIALS - 1}. Damage is the largest
‖Δe‖ up to the stealth time T_s.

In the figures' data, a stealth time of `inf` means that M was not passed.
"""


def reproduce(
    folder: Path, *, force: bool = False, progress: Callable[[int], None] = lambda done: None
) -> list[Claim]:
    """Write the figures as PNG, PDF and CSV, and the claims as Markdown and CSV."""
    _check(folder, force)
    stages = itertools.count(1)

    def tick() -> None:
        progress(next(stages))

    done = run_experiments(tick)
    claims: list[Claim] = []
    for source in (theorem_claims, example_claims):
        claims += source(done)
        tick()
    _check(folder, force)  # another command may have filled it in the meantime
    try:
        rows = [(each.where, each.printed, each.measured, each.verdict) for each in claims]
        _write_csv(folder / "claims.csv", _HEADER, rows)
        table = [f"| {' | '.join(row)} |" for row in (_HEADER, ["---"] * len(_HEADER), *rows)]
        (folder / "claims.md").write_text("\n".join([_METHOD, *table, ""]), encoding="utf-8")
        for plot in plots(done):
            stem = f"figure-{plot.name}"
            for suffix in ("png", "pdf"):
                figures.save(plot.figure, folder / f"{stem}.{suffix}")
            for suffix, columns in plot.tables.items():
                values = zip(*(column.tolist() for column in columns.values()), strict=True)
                _write_csv(folder / f"{stem}{suffix}.csv", list(columns), values)
    except OSError as error:
        raise RunError(f"cannot write to {folder} ({error.strerror}).") from None
    tick()
    return claims


def summary(claims: Sequence[Claim]) -> str:
    """The table of claims, for a terminal."""

    def wrapped(label: str, text: str) -> str:
        return textwrap.fill(text, 100, initial_indent=f"  {label:<10}", subsequent_indent=" " * 12)

    words = {True: "holds", False: "DOES NOT HOLD", None: "cannot be checked"}
    return "\n\n".join(
        f"{each.where}: {words[each.holds]}\n{wrapped('printed', each.printed)}\n"
        + wrapped("measured", each.measured)
        for each in claims
    )


def _check(folder: Path, force: bool) -> None:
    check_only_data(folder, _OURS)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        taken = sorted(path.name for pattern in _OURS for path in folder.glob(pattern))
    except OSError as error:
        raise InputError(
            "--out", f"cannot write to {folder} ({error.strerror}); choose another folder."
        ) from None
    if taken and not force:
        raise InputError(
            "--out", f"{folder} already holds {taken[0]}; choose another folder, or add --force."
        )


def _write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows([header, *rows])
