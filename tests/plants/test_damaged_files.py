"""Files that once crashed the reader, or took its memory."""

import json
import struct
import tomllib

import numpy as np
import pytest
from scipy import io

from sigmaloop import InputError, Scenario
from tests.plants.reading import MODEL, A, B, C, load
from tests.support import real_command


@pytest.mark.slow
def test_a_changed_type_byte_is_a_sentence_and_status_2(tmp_path):
    io.savemat(path := tmp_path / "m.mat", {"A": A, "B": B, "C": C})
    content = bytearray(path.read_bytes())
    assert content[176] == 9
    content[176] = 8
    path.write_bytes(content)
    done = real_command("new", tmp_path / "a.toml", "--plant", path)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1) and "damaged" in done.stderr


@pytest.mark.parametrize("count", [2 * 10**8, 2**31 - 1])
def test_a_damaged_cell_size_is_refused(tmp_path, count):
    io.savemat(path := tmp_path / "m.mat", {"c": np.array([A, "text"], object), **MODEL})
    content = bytearray(path.read_bytes())
    assert struct.unpack_from("<2i", content, 160) == (1, 2)
    struct.pack_into("<i", content, 164, count)
    path.write_bytes(content)
    with pytest.raises(InputError, match="damaged"):
        load(path)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("m.json", lambda rows: f'{{"A": {rows(4000)}}}', "13,000,000 numbers"),
        ("m.json", lambda rows: f'{{"A": {rows(2001)}}}', "2,001 states"),
        ("a.toml", lambda rows: f"[plant]\nA = {rows(2001)}", "2,001 states"),
        ("a.toml", lambda rows: "a" + ".a" * 20_000 + " = 1", "64 parts"),
    ],
)
def test_text_past_a_limit_is_never_parsed(tmp_path, monkeypatch, name, text, message):
    def rows(n):
        return "[" + ",".join(["[" + ",".join("0" * n) + "]"] * n) + "]"

    (path := tmp_path / name).write_text(text(rows))
    monkeypatch.delattr(json, "loads")
    monkeypatch.delattr(tomllib, "loads")
    with pytest.raises(InputError, match=message):
        Scenario.load(path) if name.endswith("toml") else load(path)


@pytest.mark.parametrize(
    ("name", "cure"), [("m.slx", "linmod"), ("m.xls", r"\.xlsx"), ("m.pkl", "never loaded")]
)
def test_what_is_not_read_is_named_with_its_cure(tmp_path, name, cure):
    (tmp_path / name).write_bytes(b"PK\3\4")
    with pytest.raises(InputError, match=cure):
        load(tmp_path / name)
