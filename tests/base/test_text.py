import pytest

from sigmaloop.base.errors import InputError
from sigmaloop.base.limits import MAX_FILE_BYTES
from sigmaloop.base.text import read_text

WIDE = [f"utf-{bits}{order}" for bits in (16, 32) for order in ("", "-le", "-be")]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252", *WIDE])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_any_encoding_and_line_end(tmp_path, encoding, line_end):
    text = "# Füllstand – cm²\nsteps = 4\n"
    (tmp_path / "s").write_bytes(text.replace("\n", line_end).encode(encoding))
    assert read_text(tmp_path / "s", "scenario") == text


def test_refusals(tmp_path):
    (tmp_path / "binary").write_bytes(bytes(range(256)))
    (tmp_path / "zeros").write_bytes(bytes(64))
    with (tmp_path / "huge").open("wb") as file:
        file.truncate(MAX_FILE_BYTES + 1)
    for name, message in [
        ("absent", "no file"),
        ("", "folder"),
        ("binary", "not a text"),
        ("zeros", "not a text"),
        ("huge", "limit"),
        ("x" * 5000, "cannot be read"),
    ]:
        with pytest.raises(InputError, match=f"^scenario: .*{message}"):
            read_text(tmp_path / name, "scenario")
