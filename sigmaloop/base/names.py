"""What a reader is shown as a signal's name."""

import re

_PLACEHOLDER = re.compile(r"(state|input|sensor)(?: ([1-9]))? \[-\]")
_SYMBOLS = {"state": "x", "input": "u", "sensor": "y"}


def shown_name(name: str) -> str:
    """Two built-in plants only number their signals, from 1. Traces and keys count from 0.

    The names themselves cannot change, since stored scenarios and programs hold them.
    """
    if found := _PLACEHOLDER.fullmatch(name):
        return f"{_SYMBOLS[found[1]]}_{int(found[2] or 1) - 1}"
    return name
