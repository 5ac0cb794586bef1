"""Text for a terminal, which may know few characters and obeys any escape code that it is sent."""

import codecs
import io
import re
import sys
import unicodedata

_CONTROL = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
_SPELLINGS = {
    "‖": "|", "Δ": "d", "−": "-", "–": "-", "—": "-", "≥": ">=", "≤": "<=", "→": "->", "×": "x",
    "─": "-", "━": "-", "√": "sqrt", "∞": "inf", "±": "+-", "·": "*", "\u0302": "^", "λ": "lambda",
}  # fmt: skip


def printable(text: object) -> str:
    """With control characters spelt out, since a name may come from somebody else's file."""
    return _CONTROL.sub(lambda found: found[0].encode("unicode_escape").decode(), str(text))


def spell_out_symbols() -> None:
    """Make standard output and error write "Sigma" where their encoding lacks Σ."""
    codecs.register_error("spell", _spelt)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="spell")


def _spelt(error: UnicodeError) -> tuple[str | bytes, int]:
    assert isinstance(error, UnicodeEncodeError)
    symbol = error.object[error.start]
    if "\udc80" <= symbol <= "\udcff":  # a byte of a file's name
        return bytes([ord(symbol) - 0xDC00]), error.start + 1
    return "".join(map(_in_ascii, unicodedata.normalize("NFKD", symbol))), error.start + 1


def _in_ascii(symbol: str) -> str:
    name = unicodedata.name(symbol, "")
    if symbol.isascii() or symbol in _SPELLINGS:
        return _SPELLINGS.get(symbol, symbol)
    if name.startswith("GREEK"):
        return name.split()[-1].title() if symbol.isupper() else name.split()[-1].lower()
    return "" if unicodedata.combining(symbol) else "?"
