import itertools
import json

import numpy as np
import pytest

import launch
from sigmaloop import Scenario
from sigmaloop.scenario.scenario import experiment_of
from sigmaloop.simulation.batch import simulate
from sigmaloop.simulation.scores import plain_results
from tests.rings import joined, memory_ring, play
from tests.support import command, paper_scenario, quick_and_slow

FAULTS = {"loss": 0.15, "burst": 2, "jitter": 1, "duplication": 0.1, "reordering": 0.1}
STEALTHY = {"kind": "stealthy", "start": 40, "learner": "bilinear", "observe": 15}
SCENARIOS = {
    "learning under rotation": {"coding": {"kind": "givens", "period": 25}, "attacks": [STEALTHY]},
    "a bad network": {
        "coding": {"kind": "keyed", "actuator": {"kind": "aead"}},
        "links": {"sensor": FAULTS | {"float32": True}, "actuator": FAULTS},
        "actuator": {"on_missing": "zero"},
        "controller": {"watermark": 0.1},
        "attacks": [{"kind": "sequence", "values": [[1.0]] * 5, "link": "actuator", "start": 60}],
    },
    "no input": {
        "plant": {"A": [[1, 0.1], [0, 0.9]], "C": [[1, 0], [0, 1]]},
        "attacks": [{"kind": "stealthy", "trigger_above": 0.5}],
    },
}


@pytest.mark.parametrize("name", quick_and_slow(SCENARIOS, "a bad network"))
def test_all_engines_agree(name, tmp_path):
    scenario = paper_scenario(steps=300, **SCENARIOS[name])
    network = launch.run(scenario, tmp_path / "network")
    local = launch.run(tmp_path / "network" / "scenario.toml", tmp_path / "local", engine="local")
    for file in ("trace.csv", "scenario.toml"):
        assert (network.folder / file).read_bytes() == (local.folder / file).read_bytes()
    for key, value in plain_results(simulate(experiment_of(scenario), [7, 1, 8]), 1).items():
        expected = pytest.approx(value, rel=1e-6, abs=1e-9) if type(value) is float else value
        assert (network.summary[key], local.summary[key]) == (expected, expected), key


@pytest.mark.parametrize("plant", ["miao", "grid-39"])
def test_the_trace_does_not_depend_on_how_telemetry_was_batched(plant):
    scenario = Scenario.load("miao", {"plant.name": plant, "steps": 150, "coding.period": 7})
    whole, ring, blocks = play(memory_ring(scenario)), memory_ring(scenario), []
    ring.wake("plant", 0)
    for frames in itertools.cycle([6, 6, 6, 6, 12, 18, 55]):  # six make a step
        for _ in range(frames):
            if ring.frames:
                ring.deliver(0)
        blocks += ring.report(0)
        if not ring.frames:
            break
    for name, column in joined(blocks).items():
        assert column.tobytes() == whole[name].tobytes(), name


@pytest.mark.slow
def test_a_seed_gives_the_same_bytes_twice_and_another_seed_does_not(tmp_path):
    def trace(folder, seed):
        assert command("run", "miao", "--out", tmp_path / folder, "--seed", seed).returncode == 0
        return (tmp_path / folder / "trace.csv").read_bytes()

    assert trace("a", 5) == trace("b", 5) != trace("c", 6)


def test_an_omitted_seed_is_drawn_and_recorded(tmp_path):
    first, second = (launch.run("miao", tmp_path / name, engine="local") for name in "ab")
    again = launch.run(first.folder, tmp_path / "again", engine="local")
    assert first.summary["seed"] == again.summary["seed"] != second.summary["seed"]
    assert (first.folder / "trace.csv").read_bytes() == (again.folder / "trace.csv").read_bytes()


def test_the_folder_has_the_promised_form(tmp_path):
    result = launch.run(Scenario.load("miao", {"steps": 60}), tmp_path, engine="local")
    assert sorted(path.name for path in tmp_path.iterdir()) == [
        "scenario.toml", "summary.json", "trace.csv",
    ]  # fmt: skip
    header, *rows = (tmp_path / "trace.csv").read_text().splitlines()
    assert header.startswith(
        "step,x_0,x_1,xhat_0,xhat_1,y_0,y_1,sent_0,sent_1,received_0,received_1,z_0,z_1,u_0,"
        "applied_0,statistic,alarm,attacked,epoch,delta_z,delta_e"
    )
    assert [row.split(",")[17] for row in rows] == ["0"] * 50 + ["1"] * 10
    assert all(repr(float(cell)) == cell for row in rows for cell in row.split(",")[1:16])
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary == result.summary
    assert (summary["format"], summary["status"], summary["steps"]) == (1, "completed", 60)
    assert summary["steps_per_second"] > 0 and summary["versions"]["numpy"] == np.__version__
    assert summary["max_delta_e"] == result.trace["delta_e"].max()
    assert summary["code_error"] == result.trace["code_error"][50]


@pytest.mark.parametrize("engine", quick_and_slow(["network", "local"], "local"))
@pytest.mark.parametrize(
    "attack",
    [
        {"kind": "stealthy"},
        {"kind": "sequence", "values": [[1e5, 1e5]], "then": "repeat", "increment": 1e5},
    ],
)
def test_a_runaway_plant_ends_as_diverged_with_finite_numbers(engine, attack, tmp_path):
    scenario = paper_scenario(plant="batch-reactor", steps=5000, attacks=[attack])
    (tmp_path / "runaway.toml").write_text(scenario.to_toml(), encoding="utf-8")
    done = command("run", tmp_path / "runaway.toml", "--out", tmp_path / "out", "--engine", engine)
    assert (done.returncode, done.stderr) == (0, "")
    result = launch.RunResult.open(tmp_path / "out")
    assert result.summary["status"] == "diverged"
    assert result.summary["steps"] == len(result.trace["step"]) < 5000
    assert all(np.isfinite(column).all() for column in result.trace.values())
    batch = plain_results(simulate(experiment_of(scenario), [1]), 0)
    assert (batch["status"], batch["steps"]) == ("diverged", result.summary["steps"])
