"""A row of the table of claims."""

from typing import NamedTuple


class Claim(NamedTuple):
    """`holds` is always computed from the measurement, never written down."""

    where: str
    printed: str
    measured: str
    holds: bool | None  # None: it rests on something that the paper does not give

    @property
    def verdict(self) -> str:
        return "cannot be checked" if self.holds is None else "yes" if self.holds else "no"
