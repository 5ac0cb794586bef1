"""Refusing text that is past a limit by a glance at it, since parsing takes time and memory."""

import re

from sigmaloop.base.errors import InputError
from sigmaloop.base.limits import MAX_KEY_PARTS, MAX_NUMBERS, MAX_STATES

# The first row of A, as nested lists or as MATLAB text.
_FIRST_ROW = re.compile(
    r"""[Aa](?<![\w-].)["']?[ \t]*[=:]\s*(?:\[\s*\[([^\]]*)|["']{0,3}\[\s*([^\[\];\n]*))"""
)
_WORD = re.compile(r"[^\s,]*\d[^\s,]*")
_KEY_PART = r"""\.[ \t]*+(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+"""
_LONG_KEY = re.compile(f"{_KEY_PART}(?:{_KEY_PART}){{{MAX_KEY_PARTS - 1}}}")
_LONGEST_ROW = 100 * MAX_STATES  # characters
_CHUNK = 2**22  # characters
_MARKS = bytes(
    ord("0" if each in "0123456789" else "." if each in ".eEdD" else " ")
    for each in map(chr, range(256))
)


def check_model_text(text: str, key: str) -> None:
    if len(text) > MAX_NUMBERS and max(text.count(","), _numbers_in(text)) > MAX_NUMBERS:
        raise InputError(
            key,
            f"it holds over the limit of {MAX_NUMBERS:,} numbers, and a model may have "
            f"{MAX_STATES:,} states; reduce it, or save it as .npz or .mat.",
        )
    if len(text) <= MAX_STATES**2:  # too short for such a matrix, and quick to parse
        return
    rows = [found[1] or found[2] or "" for found in _FIRST_ROW.finditer(text)]
    if len(rows) == 1 and (width := len(_WORD.findall(rows[0][:_LONGEST_ROW]))) > MAX_STATES:
        raise InputError(
            key,
            f"its A has {width:,} states, over the limit of {MAX_STATES:,}; "
            "reduce the model first.",
        )


def _numbers_in(text: str) -> int:
    """The digits that are followed by something other than more of a number."""
    count = 0
    for first in range(0, len(text), _CHUNK):
        marks = text[first : first + _CHUNK + 1].encode(errors="replace").translate(_MARKS)
        count += marks.count(b"0 ")
    return count


def check_dotted_keys(text: str, key: str) -> None:
    """The time to parse one grows with the square of its length."""
    if _LONG_KEY.search(text):
        raise InputError(key, f"a dotted key is over the limit of {MAX_KEY_PARTS} parts; mend it.")
