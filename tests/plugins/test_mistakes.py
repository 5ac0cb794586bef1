"""What an author is told after each common slip."""

import pytest

import launch
from sigmaloop import InputError, RunError
from tests.attacks.engines import assert_engines_agree
from tests.support import paper_scenario, trials

HEADER = """from dataclasses import dataclass
import numpy as np
from sigmaloop import Attack, Code, Detector, Guess, Learner, parameter
"""
TABLES = {
    "Attack": {"attacks": [{"kind": "mine"}]},
    "Code": {"coding": {"kind": "mine"}},
    "Detector": {"detector": {"kind": "mine"}},
    "Learner": {
        "coding": {"kind": "givens"},
        "attacks": [{"kind": "bias", "learner": "mine", "start": 5}],
    },
}
KIND = 'kind = "mine"'
TAMPER = "def tamper(self, tap): return tap.values"
STATISTIC = "def statistic(self, evidence): return evidence.g"
THRESHOLD = "def settle(self, model): self.threshold = 9"


@pytest.fixture
def written(tmp_path):
    def scenario(base, *lines, **tables):
        file = tmp_path / "mine.py"
        file.write_text(f"{HEADER}class Mine({base}):\n" + "".join(f"    {x}\n" for x in lines))
        return paper_scenario(steps=20, plugins=[file], **TABLES.get(base, {}), **tables)

    return scenario


@pytest.mark.parametrize(
    ("base", "lines", "words"),
    [
        ("Attack", [TAMPER], '^mine.py: class Mine has no kind; add kind = "mine"'),
        ("Attack", [KIND, 'size: float = parameter(1, doc="")', TAMPER], "^mine.py: .*@dataclass"),
        ("Attack", [KIND, "size: float = 1", TAMPER], "@dataclass"),
        ("Attack", [KIND, "def tamperr(self, tap): pass"], "give it a `tamper` method"),
        ("Attack", ['kind = "bias"', TAMPER], "'bias' exists already"),
        ("Attack", [KIND, "def tamper(self, tap) pass"], "SyntaxError.*line 6"),
        ("Attack", [KIND, "import no_such_module"], "ModuleNotFoundError at line 6"),
        ("Attack", [KIND, TAMPER, "def settle(self, model): model.D"], "AttributeError at line 7"),
        ("object", [KIND], "defines nothing"),
        ("Detector", [KIND, STATISTIC], "^detector.kind: .*must set self.threshold"),
        ("Code", [KIND, "def sigma(self, epoch): return np.eye(2)"], r"\(trials, width, width\)"),
        ("Code", [KIND, "def sigma(self, epoch): return np.zeros((1, 2, 2))"], "Singular"),
    ],
)
def test_before_the_run(written, base, lines, words):
    with pytest.raises(InputError, match=words):
        written(base, *lines)


@pytest.mark.parametrize(
    ("base", "lines", "words"),
    [
        ("Attack", ["def tamper(self, tap): pass"], "`tamper` of the attack 'mine' returned None"),
        ("Attack", ["def tamper(self, tap): return tap.values[:, 0]"], r"\(trials, width\)"),
        ("Attack", ["def withhold(self, tap): return 0.5"], "return booleans"),
        (
            "Attack",
            ["def tamper(self, tap): return tap.values + 1 / (7 - tap.step)"],
            "`tamper` of the attack 'mine' raised ZeroDivisionError at line 6 of mine.py",
        ),
        ("Detector", [THRESHOLD, "def statistic(self, e): return e.g.sum()"], r"\(trials,\)"),
        ("Learner", ["def guess(self): return np.eye(2)"], r"return Guess\(sigma, identified\)"),
        ("Learner", ["def guess(self): return Guess(np.eye(2), True)"], r"\(trials, p, p\)"),
    ],
)
def test_during_the_run(written, base, lines, words, tmp_path):
    scenario = written(base, KIND, *lines)
    with pytest.raises(RunError, match=words):
        trials(scenario, 2)
    with pytest.raises(RunError, match=words):
        launch.run(scenario, tmp_path / "run", engine="local")


@pytest.mark.slow
def test_an_exception_in_a_node_reaches_the_user_and_a_print_does_no_harm(written, tmp_path, capfd):
    line = "def tamper(self, tap): print('hello'); return tap.values + 1 / (7 - tap.step)"
    with pytest.raises(RunError, match=r"ZeroDivisionError at line 6 of mine\.py"):
        launch.run(written("Attack", KIND, line), tmp_path / "run")
    out, err = capfd.readouterr()
    assert "hello" in err and not out


def test_a_print_stays_out_of_the_results(written, capsys):
    trials(written("Attack", KIND, "print('loaded')", "def listen(self, tap): print('heard')"), 1)
    out, err = capsys.readouterr()
    assert "loaded" in err and "heard" in err and not out


def test_changing_the_packet_in_place_works_in_every_engine(written, tmp_path):
    line = "def tamper(self, tap): tap.values[:, 0] += 5; return tap.values"
    assert assert_engines_agree(written("Attack", KIND, line), tmp_path)["delta_z"][0, 0] > 4


def test_changing_memory_in_place_is_undone_for_a_lost_packet(written, tmp_path):
    scenario = written(
        "Detector",
        KIND,
        THRESHOLD,
        "def prepare(self, model, trials): self.memory = np.zeros(trials)",
        "def statistic(self, evidence): self.memory += 1; return self.memory",
        links={"sensor": {"loss": 0.3}},
    )
    assert_engines_agree(scenario, tmp_path)


def test_a_code_whose_ends_disagree_is_warned_of(written):
    line = "def sigma(self, epoch): return np.random.default_rng().normal(size=(1, 2, 2))"
    (warning,) = written("Code", KIND, line).warnings
    assert "does not get back" in warning
