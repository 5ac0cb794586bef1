"""Numbers as a reader sees them. Rounding never turns "almost all" into "all"."""

from sigmaloop.spec.component import Table

ABSENT = "–"


def label(value: object) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value)


def number(value: float | None) -> str:
    if value is None:
        return ABSENT
    if isinstance(value, int) or 999.5 <= abs(value) < 1e6:
        return f"{value:,.0f}"
    return f"{value:#.3g}".rstrip(".") if value else "0"


def percent(share: float | None) -> str:
    if share is None:
        return ABSENT
    if share in (0, 1):
        return f"{share:.0%}"
    if share < 0.00995:  # false-alarm rates are this small, and need two digits
        return "<0.001%" if share < 1e-5 else f"{100 * share:#.2g}%"
    return ">99.9%" if share > 0.999 else f"{share:.1%}"


def interval(low: float, high: float) -> str:
    return f"{percent(low).rstrip('%')}–{percent(high)}"


def median_time(cell: Table, name: str) -> str:
    """A median past the end of the run is known only to be no shorter than what was watched."""
    if cell["horizon"] is None:
        return ABSENT
    median = cell[f"{name}_median"]
    return f"≥ {cell['horizon']:,}" if median is None else f"{median:,}"


def window(steps: int | None) -> str:
    if steps is None:
        return "at any time from the attack's first step"
    return f"in the attack's first {steps:,} steps" if steps > 1 else "at the attack's first step"
