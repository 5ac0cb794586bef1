"""Follow the page on logs as a reader would."""

import shutil

import pytest

from tests.docs.pages import ROOT, blocks, commands, execute

pytestmark = pytest.mark.slow


def test_each_command_prints_what_the_page_quotes(tmp_path):
    shutil.copy(ROOT / "examples" / "log" / "make_log.py", tmp_path)
    quoted = 0
    for language, text in blocks(ROOT / "docs" / "logs.md"):
        if language == "sh":
            *_, done = (execute(words, tmp_path) for words in commands(text))
        elif language == "text":
            quoted += 1
            assert all(line in done.stdout for line in text.splitlines()), done.stdout
    assert quoted == 3
