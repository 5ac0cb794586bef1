"""Follow the page on logs as a reader would."""

import runpy

import pytest

from tests.docs.pages import ROOT, blocks, commands, execute

pytestmark = pytest.mark.slow


def test_each_command_prints_what_the_page_quotes(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(ROOT / "examples" / "log" / "make_log.py")
    quoted = 0
    for language, text in blocks(ROOT / "docs" / "logs.md"):
        if language == "sh":
            done = execute(list(commands(text))[-1], tmp_path)
        elif language == "text":
            quoted += 1
            assert all(line in done.stdout for line in text.splitlines()), done.stdout
    assert quoted == 3
