"""TOML as people type and paste it.

Valid TOML is read as it is. Otherwise the slips that can mean only one thing are mended, keeping
the line numbers, and whatever is still wrong is refused with its line and the cure.
"""

import re
import reprlib
import tomllib
from collections.abc import Callable

from sigmaloop.base.errors import InputError
from sigmaloop.base.oversize import check_dotted_keys, check_model_text
from sigmaloop.base.text import plain_symbols
from sigmaloop.spec.component import Table

_PIECE = re.compile(
    r"""(?P<kept>\#.*|"{3}(?s:\\.|[^\\])*?"{3,5}|'{3}(?s:.*?)'{3,5}|'[^'\n]*')
    |(?P<remark>^[^\S\n]*(?:```|~~~|%|//|;).*)
    |"(?P<folder>[^"\n]*[^"\\\n]\\)"(?=[^"\n]*$)
    |"(?P<quoted>(?:\\.|[^"\\\n])*)"
    |["“”„«](?P<curly>[^"“”»\n]*)["“”»]
    |['‘’‚](?P<single>.*?)['‘’](?!\w)
    |(?P<bare>[^#"'“”„«‘’‚\n]+)""",
    re.M | re.X,
)
_ESCAPED = re.compile(r'(?:[^\\]|\\[btnfr"\\]|\\u[\da-fA-F]{4}|\\U[\da-fA-F]{8})*')
_SLIPS = (
    (r"(?i)(?<![\w.-])(true|false)(?![\w.-])", lambda found: found[0].lower()),
    (r"(?<![\w.])\.(?=\d)", "0."),
    (r"(?<![\w.])(\d+)\.(?=[eE][+-]?\d|[\s,;\]}]|$)", r"\1.0"),
)
_REPAIRS_SHOWN = 3
_POSITION = re.compile(r" \(at (?:line (\d+), column \d+|end of document)\)$")
# The first pattern that the line fits, once its texts in quotes are emptied, gives the cure.
_CURES = (
    (r"^\s*[\w.-]+\s*:", "write key = value, with an equals sign"),
    (r"^\s*[\w.-]+( [\w.-]+)+\s*=", "join the key's words with underscores"),
    (r"=\s*$|=\s*(?i:none|null|nil)\s*$", "give a value, or remove the line"),
    (
        r"=\s*[+-]?\d[\d.]*([,' ]\d+)+(\.\d+)?([eE][+-]?\d+)?\s*$",
        "write a number with a decimal point and no thousands marks, as in 1234.5, "
        "and a list in brackets",
    ),
    (r"\d\s*%\s*$", "write a share as a fraction, as in 0.05"),
    (r"%|//", "begin a comment with #"),
    (r"\d,0\d", "write decimal points, as in [0.05, 1.5]"),
    (
        r"[\d\]]\s*;|\d\s+[+-]?\d|\]\s*\[",
        'put commas between entries and rows, as in [[1, 0], [0, 1]], or quotes round "[1 0; 0 1]"',
    ),
    (r"=\s*(?i:yes|no|on|off)\s*$", "write true or false"),
    (r"=.*(\d\s*[*/^]|\w\()", "formulas are not worked out, so write the numbers"),
    (r"=\s*[+-]?\d[\d.eE+-]*\s*[^\W\d_]+\s*$", "write the number alone, without a unit"),
    (r"=\s*[+-]?0\d+\s*$", "write the number without leading zeros"),
    (r"""["']""", "close the quotes on the same line"),
    (r"[=\[,]\s*(?!true|false)[^\W\d][^=\]]*(\]\s*)?$", "put text in quotes"),
)


def parse_toml(text: str, name: str, warn: Callable[[str], None] = lambda _: None) -> Table:
    check_model_text(text, name)
    check_dotted_keys(text, name)
    try:
        try:
            return tomllib.loads(text)
        except tomllib.TOMLDecodeError:
            typed, text = text, _PIECE.sub(_mended, text)
            check_dotted_keys(text, name)
            table = tomllib.loads(text)
            warn(_repairs(name, typed, text))
            return table
    except tomllib.TOMLDecodeError as error:
        raise InputError(name, _explained(str(error), text)) from None
    except (RecursionError, ValueError):  # the second is an integer of thousands of digits
        raise InputError(name, "a value is nested too deep or is too long; shorten it.") from None


def _repairs(name: str, typed: str, mended: str) -> str:
    lines = zip(typed.split("\n"), mended.split("\n"), strict=False)
    changed = [
        (number, new.strip())
        for number, (old, new) in enumerate(lines, 1)
        if old.replace(" ", "") != new.replace(" ", "")
    ]
    shown = [
        f"line {number} was " + (f"read as {new[:60]}" if new else "skipped")
        for number, new in changed[:_REPAIRS_SHOWN]
    ]
    if (more := len(changed) - _REPAIRS_SHOWN) > 0:
        shown.append(f"{more:,} more were changed")
    return f"{name}: it is not valid TOML, and was repaired; {'; '.join(shown) or 'check it'}."


def _mended(piece: re.Match[str]) -> str:
    kind = piece.lastgroup
    text = piece[kind or 0]
    if kind == "kept":
        return text
    if kind == "remark":
        return ""
    if kind == "bare":
        text = plain_symbols(text)
        for slip, mend in _SLIPS:
            text = re.sub(slip, mend, text)
        ends_line = piece.string[piece.end() : piece.end() + 1] in ("", "\n", "#")
        return text.rstrip().removesuffix(";") + " " if ends_line else text
    if kind == "quoted" and _ESCAPED.fullmatch(text):
        return f'"{text}"'
    # One backslash that is no escape shows that none of them is: this is a Windows path.
    return '"' + text.replace("\\", "\\\\").replace('"', '\\"') + '"'


def _explained(error: str, text: str) -> str:
    position, lines = _POSITION.search(error), text.split("\n")
    reason = _POSITION.sub("", error)
    if position is None or position[1] is None:
        lines = text.rstrip().split("\n")
    number = int(position[1]) if position and position[1] else len(lines)
    line = lines[number - 1].strip()
    shown = reprlib.Repr()
    shown.maxstring = 60
    return f"line {number}, {shown.repr(line)}, is not valid TOML; {_cure(reason, line, text)}."


def _cure(reason: str, line: str, text: str) -> str:
    if text.lstrip().startswith("{"):
        return "write key = value lines, not JSON, as `sigmaloop new` does"
    if reason.startswith(("Cannot", "Duplicate")):
        return "it sets what an earlier line set, so keep one (each attack begins with [[attacks]])"
    if "end of" in reason and "declaration" in reason:
        return "write a table's name alone in brackets, as in [plant] or [[attacks]]"
    bare = re.sub(r"""("[^"]*"|'[^']*')|#.*""", lambda found: "0" if found[1] else "", line)
    if not re.fullmatch(r"\s*\[+[\w. -]+\]+\s*", bare):
        for pattern, cure in _CURES:
            if re.search(pattern, bare):
                return cure
    if "array" in reason or "inline table" in reason or reason == "Invalid value":
        return "check the commas and the closing brackets, there and on the line before"
    return "write key = value, [table] or a # comment"
