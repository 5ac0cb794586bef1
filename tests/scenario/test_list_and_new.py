import subprocess
import sys
import tomllib
from dataclasses import fields
from pathlib import Path

import numpy as np
import pytest
from scipy import io
from typer.testing import CliRunner

import sigmaloop
from launch.cli import app
from sigmaloop import InputError, Scenario
from sigmaloop.plant.built_in import PLANTS
from sigmaloop.plugins import registry
from sigmaloop.scenario.starter import starter
from tests.support import by_formula, real_command, trials

PLUGINS = Path(__file__).parents[2] / "examples" / "plugins"


@pytest.fixture(autouse=True)
def _elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def output(*arguments):
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


@pytest.mark.parametrize("family", ["attack", "learner", "code", "detector"])
def test_list_shows_every_kind_and_key(family):
    text = output("list", f"{family}s")
    assert text in output("list")
    for kind in registry.kinds(family):
        assert f"\n  {kind} " in text
        for key in fields(registry.find(family, kind)[0]):
            assert not key.init or f"\n    {key.name} " in text


def test_list_shows_plants_scenarios_defaults_and_plugins():
    for topic in ("plants", "Scenarios"):
        assert all(f"\n  {name} " in output("list", topic) for name in PLANTS)
    assert "matrix (required)" in output("list", "codes")
    text = output("list", "detectors", "--plugin", PLUGINS / "ewma.py")
    assert "\n  ewma " in text and "weight = 0.1 " in text and "restart = false " in text


@pytest.mark.parametrize("name", PLANTS)
def test_the_starter_runs_and_its_attack_is_stealthy(name):
    output("new", "--plant", name)
    scenario = Scenario.load("scenario.toml")
    results = trials(scenario, 20)
    assert scenario.plant.name == name and (results["steps"] == scenario.steps).all()
    assert np.isnan(results["stealth_time"]).all()
    assert results["attacked_alarms"].sum() < 0.05 * results["attacked_steps"].sum()


@pytest.mark.parametrize("name", sorted(PLANTS.keys() - {"miao"}))
def test_a_physical_plants_starter_has_limits_that_its_normal_running_keeps(name, tmp_path):
    plant, file = {"name": name}, tmp_path / "a.toml"
    file.write_text(starter(Scenario(plant=plant), plant, file), encoding="utf-8")
    scenario = Scenario.load(file, {"attacks": [], "coding.kind": "keyed"})
    analysis = by_formula(scenario)
    assert (analysis.limits.source, len(analysis.code_units)) == ("safety", scenario.plant.p)
    assert (analysis.limits.room > 10 * analysis.limits.normal).all()


def test_the_starters_commented_keys_work():
    output("new")
    lines = Path("scenario.toml").read_text().replace('"none"', '"givens"').splitlines()
    keys = [line[2:] for line in lines if line.startswith("# [") or line.split()[2:3] == ["="]]
    Path("all.toml").write_text("\n".join(line[2:] if line[2:] in keys else line for line in lines))
    scenario = Scenario.load("all.toml")
    table = tomllib.loads(scenario.to_toml())
    assert (table["coding"]["period"], table["links"]["sensor"]["loss"]) == (5, 0.05)
    assert table["attacks"][0]["learner"] == "likelihood" and not scenario.warnings


def test_a_plant_file_is_found_from_the_scenario_and_nothing_is_guessed():
    io.savemat("my model.mat", {"A": [[0, 1], [0, 0]], "G": [[0], [1]], "C": [[1, 0]]})
    start = ["new", "study/my.toml", "--plant", "my model.mat", "--set", "plant.variables.B=G"]
    with pytest.raises(InputError, match=r"continuous or discrete.*--set plant\.KEY"):
        output(*start)
    assert not Path("study").exists()
    output(*start, "--set=plant.continuous=True", "--set=plant.dt=.5", "--set=plant.Q=[1, 2]")
    plant = Scenario.load("study/my.toml").plant
    assert np.allclose(plant.B, [[0.125], [0.5]]) and plant.Q.tolist() == [[1, 0], [0, 2]]


def test_a_plant_without_input_gets_no_controller():
    np.savez("walk.npz", A=[[1.0]], C=[[1.0]], Ts=1.0)
    output("new", "--plant", "walk.npz", "--set", "plant.B=[]")
    assert "controller" not in tomllib.loads(Path("scenario.toml").read_text())


def test_new_takes_a_plant_from_a_plugin():
    Path("lag.py").write_text(
        "from sigmaloop import NonlinearPlant\n"
        "class Lag(NonlinearPlant):\n"
        "    kind, states, inputs, outputs = 'lag', ['x'], ['u'], ['y']\n"
        "    def f(self, x, u): return u - x\n"
        "    def h(self, x): return x\n"
    )
    output("new", "--plant", "lag", "--plugin", "lag.py", "--set", "plant.dt=1")
    plant = Scenario.load("scenario.toml", plugins=["lag.py"]).plant
    assert plant.A.item() == pytest.approx(np.exp(-1))


def test_new_never_overwrites_unasked():
    for name in ("scenario.toml", "model.mat"):
        Path(name).write_text("mine")
    with pytest.raises(InputError, match="--force"):
        output("new")
    with pytest.raises(InputError, match="--plant"):
        output("new", "model.mat", "--force")
    assert Path("scenario.toml").read_text() == Path("model.mat").read_text() == "mine"
    output("new", "--force")
    assert Scenario.load("scenario.toml").plant.name == "miao"


def test_version():
    assert real_command("--version").stdout == f"sigmaloop {sigmaloop.__version__}\n"


def test_help_imports_no_heavy_module():
    line = [sys.executable, "-X", "importtime", "-P", "-m", "launch", "--help"]
    done = subprocess.run(line, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip().split(".")[0] for line in done.stderr.splitlines()}
    heavy = {"numpy", "scipy", "pydantic", "matplotlib", "bokeh", "zmq", "cryptography", "rich"}
    assert "typer" in imported and not imported & heavy


def test_a_starter_puts_no_placeholder_where_the_file_gives_the_noise(tmp_path):
    np.savez(tmp_path / "m.npz", A=0.5, B=1, C=1, Ts=1, Qw=3)
    plant, file = {"file": str(tmp_path / "m.npz"), "variables": {"Q": "Qw"}}, tmp_path / "a.toml"
    file.write_text(starter(Scenario(plant=plant), plant, file), encoding="utf-8")
    assert Scenario.load(file).plant.Q.item() == 3
