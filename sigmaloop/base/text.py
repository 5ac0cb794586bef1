"""The one place where users' files are opened and their text is decoded."""

import codecs
import re
import stat
from pathlib import Path

from sigmaloop.base.errors import InputError
from sigmaloop.base.limits import MAX_FILE_BYTES

# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0e-\x1f]")
# Not Unicode's own normalisation, which would turn 10² into 102.
_PLAIN_SYMBOLS = {
    **dict.fromkeys([0xA0, *range(0x2000, 0x200B), 0x202F, 0x205F, 0x3000], " "),
    **dict.fromkeys([0xAD, *range(0x200B, 0x2010), 0x2060, 0xFEFF], ""),  # invisible
    **dict.fromkeys([*range(0x2010, 0x2015), 0x2212], "-"),
    **{wide: chr(wide - 0xFEE0) for wide in range(0xFF01, 0xFF5F)},  # full-width ASCII
}
# What TOML makes of the backslashes in "data\new\tank.mat".
_UNESCAPED = str.maketrans({"\b": "/b", "\t": "/t", "\n": "/n", "\f": "/f", "\r": "/r", "\\": "/"})


def plain_symbols(text: str) -> str:
    """With ASCII for the spaces, dashes and wide letters of web pages and word processors."""
    return text if text.isascii() else text.translate(_PLAIN_SYMBOLS)


def typed_path(name: str | Path, folder: Path) -> Path:
    """The path that `name` gives from `folder`, even if it was written on Windows."""
    try:
        path = folder / Path(name).expanduser()
        if path.exists():
            return path
        return folder / Path(str(name).translate(_UNESCAPED)).expanduser()
    except (OSError, RuntimeError):
        return folder / name  # reading it gives the reason


def read_text(path: Path, key: str, *, may_be_corrupt: bool = False) -> str:
    """The file's text, without byte-order mark and with "\\n" line ends, however it was saved."""
    text = _decode(read_bytes(path, key))
    if text is not None:
        text = text.lstrip("\ufeff").rstrip("\x1a")  # DOS tools end a file with Ctrl-Z
        if may_be_corrupt:  # a logger that loses power leaves a few stray bytes
            text = _CONTROL_CHARACTER.sub("\ufffd", text, count=len(text) // 100 + 1)
    if text is None or _CONTROL_CHARACTER.search(text):
        raise InputError(key, f"'{path}' is not a text file; save it as plain text.")
    return re.sub(r"\r+\n|\r", "\n", text) if "\r" in text else text


def read_bytes(path: Path, key: str, count: int = -1) -> bytes:
    """The first `count` bytes (by default all) of a file that is within the size limit."""
    try:
        status = path.stat()
        if stat.S_ISREG(status.st_mode) and status.st_size <= MAX_FILE_BYTES:
            with path.open("rb") as file:
                return file.read(count)
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(key, f"there is no file '{path}'; check its name and folder.") from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(
            key, f"'{path}' cannot be read ({reason}); check its name and permissions."
        ) from None
    if not stat.S_ISREG(status.st_mode):
        kind = "a folder" if stat.S_ISDIR(status.st_mode) else "a pipe or device"
        raise InputError(key, f"'{path}' is {kind}; name a file.")
    raise too_large(path, key, status.st_size)


def too_large(path: Path, key: str, size: int) -> InputError:
    """The refusal of a file that holds, or would unpack to, `size` bytes."""
    return InputError(
        key,
        f"'{path}' holds {-(-size // 2**20):,} MiB, over the limit of {MAX_FILE_BYTES >> 20} MiB; "
        "save only what is needed.",
    )


def _decode(data: bytes) -> str | None:
    encoding = _wide_encoding(data)
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            return None
    # Code pages cannot be told apart, but they agree on ASCII and so on every key and number.
    return data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")


def _wide_encoding(data: bytes) -> str | None:
    """UTF-16 or UTF-32, known by a mark or by where mostly-ASCII text leaves its zero bytes."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:4096]
    if b"\0" not in head:
        return None
    zeros = [head[offset::4].count(0) for offset in range(4)]
    if zeros[2] == zeros[3] == len(head) // 4:
        return "utf-32-le"
    if zeros[0] == zeros[1] == len(head) // 4:
        return "utf-32-be"
    return "utf-16-le" if zeros[1] + zeros[3] > zeros[0] + zeros[2] else "utf-16-be"
