"""Plug-ins given as classes, as a notebook's cell or a script defines them."""

import subprocess
import sys
import threading
from dataclasses import dataclass

import numpy as np
import pytest

import sigmaloop
from sigmaloop import InputError, RunError, Scenario
from tests.docs.pages import ROOT
from tests.support import PATIENCE, paper_scenario, signal, trials

EXAMPLES = ROOT / "examples" / "plugins"
FILES = sorted(EXAMPLES.glob("*.py"))
CELL = """
from dataclasses import dataclass
import numpy as np
import sigmaloop

SHIFT = 2.0

def shifted(values, times):
    return values + times * np.float64(SHIFT)

@dataclass(kw_only=True)
class Shift(sigmaloop.Attack):
    kind = "shift"
    times: float = sigmaloop.parameter(doc="it has no default", gt=0)

    def prepare(self, model, keys):
        super().prepare(model, keys)

    def tamper(self, tap):
        return shifted(tap.values, self.times if tap.step < 30 else 1 / 0)
"""
SHIFTING = [{"kind": "shift", "times": 3}]


def as_a_cell(text):
    """Its classes have no file, and no module in which another process could find them."""
    names = {"__name__": "__main__"}
    exec(compile(text, "<a cell>", "exec"), names)
    return names


def test_a_class_takes_what_it_uses_with_it_as_it_was_then():
    cell = as_a_cell(CELL)
    scenario = paper_scenario(steps=20, attacks=SHIFTING, plugins=[cell["Shift"]])
    cell["SHIFT"] = 5.0
    trace = sigmaloop.run(scenario, engine="local").trace
    np.testing.assert_allclose(signal(trace, "received") - signal(trace, "sent"), 6)
    assert cell["Shift"].tamper.__globals__ is cell  # the user's own class is untouched


@pytest.mark.slow
def test_the_example_classes_give_what_their_files_give_in_every_engine():
    cell = as_a_cell("\n".join(file.read_text() for file in FILES))
    classes = [cell[name] for name in ("Ewma", "Gains", "Jam", "Loudness")]
    own, filed = (
        Scenario.load(EXAMPLES / "scenario.toml", {"steps": 60, "seed": 1}, plugins=plugins)
        for plugins in (classes, FILES)
    )
    expected = sigmaloop.run(filed, engine="local").trace
    np.testing.assert_equal(sigmaloop.run(own, engine="network").trace, expected)
    sweep = {"steps": [60, 61]}
    result = sigmaloop.campaign(scenario=own, trials=5, seed=0, sweep=sweep, workers=2)
    np.testing.assert_allclose(
        result.trials(cell=0)["max_delta_e"], trials(filed, 5)["max_delta_e"]
    )


@pytest.mark.slow
def test_a_campaign_of_networked_runs_takes_a_class():
    scenario = paper_scenario(steps=20, attacks=SHIFTING, plugins=as_a_cell(CELL)["Shift"])
    result = sigmaloop.campaign(scenario=scenario, trials=2, seed=0, engine="network", workers=2)
    np.testing.assert_allclose(result.trials()["max_delta_e"], trials(scenario, 2)["max_delta_e"])


@pytest.mark.slow
def test_another_process_resumes_the_campaign_unless_the_class_has_changed(tmp_path):
    def attempt(file, text):
        call = f"""
base = sigmaloop.Scenario(plant="miao", steps=20, attacks={SHIFTING}, plugins=[Shift])
sigmaloop.campaign(scenario=base, trials=2, out="out")"""
        program = f"exec(compile({text + call!r}, {file!r}, 'exec'))"
        line = [sys.executable, "-c", program]
        return subprocess.run(line, cwd=tmp_path, capture_output=True, text=True, timeout=PATIENCE)

    assert [attempt(file, CELL).stderr for file in ("kernel-1", "kernel-2")] == ["", ""]
    assert "a plug-in has changed" in attempt("kernel-3", CELL.replace("2.0", "2.5")).stderr
    assert "plugins=[…]" in (tmp_path / "out" / "report.html").read_text()


def test_a_key_without_a_default_is_still_required():
    with pytest.raises(InputError, match=r"attacks\.0\.times: it is missing"):
        paper_scenario(attacks=[{"kind": "shift"}], plugins=[as_a_cell(CELL)["Shift"]])


def test_an_exception_names_its_line():
    scenario = paper_scenario(attacks=SHIFTING, plugins=[as_a_cell(CELL)["Shift"]])
    with pytest.raises(RunError, match="ZeroDivisionError at line 20 of its cell") as raised:
        sigmaloop.run(scenario, engine="local")
    assert "give `out`" in raised.value.__notes__[0]


@dataclass(kw_only=True)
class Locked(sigmaloop.Attack):
    kind = "locked"
    lock = threading.Lock()

    def tamper(self, tap):
        return tap.values


@pytest.mark.parametrize(
    ("tables", "complaint"),
    [
        ({"plugins": [Locked]}, "cannot be pickled"),
        ({"plugins": [Locked()]}, "give the class Locked itself"),
        ({"plugins": [dict]}, "it defines nothing"),
        ({"attacks": [{"kind": Locked}]}, r'its name, "locked", and add plugins=\[Locked\]'),
    ],
)
def test_a_mistake_is_named(tables, complaint):
    with pytest.raises(InputError, match=complaint):
        paper_scenario(**tables)
