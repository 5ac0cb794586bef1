"""The pieces that the report is written with."""

import json
import shlex
import textwrap
from collections.abc import Iterable, Iterator, Sequence

from sigmaloop.spec.component import Table

MOST_ROWS = 20
_WIDTH = 96

TextTable = tuple[list[str], list[list[str]]]  # its header and its rows


def table(header: Sequence[str], rows: Sequence[Sequence[str]], most: int) -> Iterator[str]:
    shown = [header, *rows[:most]]
    widths = [max(map(len, column)) for column in zip(*shown, strict=True)]
    for row in shown:
        yield "  " + "   ".join(map(str.ljust, row, widths)).rstrip()
    if len(rows) > most:
        yield f"  and {len(rows) - most} more; the JSON has them all."


def prose(text: str) -> list[str]:
    return textwrap.wrap(text, _WIDTH, break_on_hyphens=False)


def bullets(sentences: Iterable[str]) -> Iterator[str]:
    for sentence in sentences:
        yield from textwrap.wrap(
            sentence, _WIDTH, initial_indent="- ", subsequent_indent="  ", break_on_hyphens=False
        )


def percent(share: float) -> str:
    return f"{100 * share:.2g}%" if share < 0.1 else f"{share:.0%}"


def figure(value: float) -> str:
    """Three digits, or as many as a whole number has."""
    return f"{value:,.0f}" if 999.5 <= abs(value) < 1e7 else f"{value:.3g}"


def as_options(settings: Table) -> str:
    """As the command line takes them."""
    return " ".join(
        f"--set {shlex.quote(f'{key}={inline(value)}')}" for key, value in settings.items()
    )


def inline(value: object, *, quoted: bool = False) -> str:
    if isinstance(value, dict):
        pairs = (f"{key}={inline(each, quoted=True)}" for key, each in value.items())
        return f"{{{', '.join(pairs)}}}"
    if isinstance(value, list):
        return f"[{', '.join(inline(each, quoted=True) for each in value)}]"
    return value if isinstance(value, str) and not quoted else json.dumps(value)
