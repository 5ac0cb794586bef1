"""The clock here is the tests' own. The notebooks' tests look at the bar in a notebook."""

import io
import itertools
import sys
from types import SimpleNamespace

import pytest

import sigmaloop
from sigmaloop.display import progress
from tests.support import paper_scenario


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.fixture(autouse=True)
def ten_seconds_a_look(monkeypatch):
    clock = SimpleNamespace(monotonic=itertools.count(0, 10).__next__)
    monkeypatch.setattr(progress, "time", clock)


def test_a_log_gets_a_line_now_and_then_with_the_time_left(capsys):
    with progress.progress_shown() as shown:
        for done in range(50, 101, 10):  # half was done before, and so says nothing of the speed
            shown("trials", done, 100)
    assert capsys.readouterr().err == "trials: 70%, about 30 s left\n"


@pytest.mark.parametrize("wanted", [True, False])
def test_a_run_shows_a_bar_on_a_terminal_unless_told_not_to(wanted, monkeypatch):
    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    monkeypatch.setenv("TERM", "xterm")
    sigmaloop.run(paper_scenario(), engine="local", progress=wanted)
    assert ("steps: " in terminal.getvalue()) == wanted
