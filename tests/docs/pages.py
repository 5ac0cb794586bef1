"""Reading the project's Markdown, and running the commands in it."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

from tests.support import command

ROOT = Path(__file__).parents[2]
FOLDERS = ("docs", "examples", "benchmarks", "tests")
PAGES = sorted([*ROOT.glob("*.md"), *(p for each in FOLDERS for p in (ROOT / each).rglob("*.md"))])

_FENCED = re.compile(r"^```(\w*)\n(.*?)^```$", re.M | re.S)


def blocks(page):
    """Each fenced block, as its language and its text."""
    return _FENCED.findall(page.read_text(encoding="utf-8"))


def prose(page):
    return _FENCED.sub("", page.read_text(encoding="utf-8"))


def commands(block):
    lines = (shlex.split(line, comments=True) for line in block.replace("\\\n", " ").splitlines())
    return [words for words in lines if words]


def execute(words, folder):
    if words[0] == "sigmaloop":
        return command(*words[1:], cwd=folder)
    assert words[0] == "python"
    line = [sys.executable, *words[1:]]
    return subprocess.run(line, cwd=folder, capture_output=True, text=True, timeout=900)
