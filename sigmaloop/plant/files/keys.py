"""The keys of a table, in whichever letter case they were typed."""

from collections.abc import Mapping, Sequence

from sigmaloop.base.errors import InputError, suggest
from sigmaloop.spec.component import Table

# Other tools' names for our keys, which no spelling distance would find.
_KNOWN_ELSEWHERE = {
    "ts": "dt", "sample_time": "dt", "path": "file", "struct": "system", "s": "N",
    "cross_covariance": "N", "delay": "input_delay", "dead_time": "input_delay",
    "numerator": "num", "denominator": "den", "equilibrium": "operating_point",
}  # fmt: skip


def known_keys(table: Mapping[str, object], known: Sequence[str]) -> Table:
    """`table` with its keys spelt as in `known`, and without those that are None."""
    spellings = {key.lower(): key for key in known}
    keys: Table = {}
    for typed, value in table.items():
        word = str(typed).strip().lower()
        if word not in spellings:
            hint = suggest(_KNOWN_ELSEWHERE.get(word, word), known)
            raise InputError(str(typed), f"is not a known key; {hint}")
        if spellings[word] in keys:
            raise InputError(spellings[word], "is given twice, in different case; keep one.")
        if value is not None:
            keys[spellings[word]] = value
    return keys
