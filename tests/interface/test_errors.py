"""One fault, told in Python's words to a script and in flags to a command."""

import pytest

import sigmaloop
from nodes.runtime.flags import with_flags
from sigmaloop import InputError, Scenario
from tests.support import command

STUDY = {"scenario": "miao", "trials": 2}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "taken").mkdir()
    (tmp_path / "taken" / "summary.json").write_text("{}")
    (tmp_path / "study.toml").write_text('scenario = "miao"\ntrials = 2')
    (tmp_path / "model.mat").touch()


@pytest.mark.parametrize(
    ("call", "in_python", "for_a_command"),
    [
        (lambda: sigmaloop.run("miao", "taken"), "add force=True to", "--out: taken already"),
        (lambda: sigmaloop.campaign(out="taken", **STUDY), "out: taken", "add --force to"),
        (lambda: sigmaloop.run("miao", "study.toml"), "out: cannot write", "--out: cannot write"),
        (lambda: sigmaloop.run("miao", engine="local", capture=True), "capture:", "--capture:"),
        (lambda: sigmaloop.campaign(workers=0, **STUDY), "workers: 0", "--workers: 0"),
        (lambda: sigmaloop.campaign(chunk=0, **STUDY), "chunk: 0", "--chunk: 0"),
        (lambda: sigmaloop.campaign(scheduler="a", workers=1, **STUDY), "workers:", "--workers:"),
        (
            lambda: Scenario.load("miao", plugins=["gone.py"]),
            "plugins: there is no",
            "--plugin: there",
        ),
        (lambda: Scenario.load("miao", {"coding.kind": "mine"}), "plugins=[...]", "--plugin FILE"),
        (lambda: Scenario(plant={"fmu": "a.fmu", "dt": 1}), 'plugins=["a.fmu"]', "--plugin a.fmu"),
        (lambda: sigmaloop.run("model.mat"), '"file": "model.mat"', "new --plant model.mat`"),
        (
            lambda: sigmaloop.run("study.toml"),
            'sigmaloop.campaign("study.toml")',
            "`sigmaloop campaign study.toml`",
        ),
    ],
)
def test_python_is_told_of_arguments_and_a_command_of_flags(call, in_python, for_a_command):
    with pytest.raises(InputError) as raised:
        call()
    assert in_python in str(raised.value) and "--" not in str(raised.value)
    assert for_a_command in with_flags(raised.value)


def test_a_scenario_key_that_is_named_like_an_argument_stays_a_key():
    with pytest.raises(InputError) as raised:
        Scenario(plant="miao", out=1)
    assert with_flags(raised.value).startswith("out: there is no such key")


@pytest.mark.parametrize(
    ("key", "value", "cure"),
    [
        ("coding", "keyed", "coding.kind"),
        ("coding.actuator", "aead", "coding.actuator.kind"),
        ("detector", "cusum", "detector.kind"),
        ("estimator", "kalman", "estimator.kind"),
        ("clock", "lock-step", "clock.mode"),
        ("attacks", "bias", "attacks.0.kind"),
        ("attacks.kind", "bias", "attacks.0.kind"),
        ("attacks.start", 30, "attacks.0.start"),
    ],
)
def test_the_cure_that_is_suggested_works(key, value, cure):
    with pytest.raises(InputError, match=rf"(set|did you mean) {cure}[=?]"):
        Scenario.load("miao", {key: value})
    assert (
        f"{cure.rpartition('.')[2]} = {value!r}".replace("'", '"')
        in Scenario.load("miao", {cure: value}).to_toml()
    )


def test_the_command_says_how_to_run_a_campaign():
    done = command("run", "study.toml")
    assert done.returncode == 2 and "`sigmaloop campaign study.toml`" in done.stderr
