"""FMUs built here, which can be made to misbehave."""

import numpy as np
import psutil
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

import launch
from sigmaloop import InputError, RunError, Scenario, analyse
from tests.fmu.building import bucket_fmu
from tests.support import assert_rate, command, frames, quick_and_slow, signal, trials

KEYS = {"fmu": "bucket.fmu", "dt": 0.5, "Q": 1e-3, "R": 1e-2}
LINEAR = {"A": -0.25, "B": 1, "C": 2, "continuous": True, "operating_point": {"x": 4, "u": 2}}
PUSH = {"kind": "bias", "link": "actuator", "value": 3, "start": 10}
PATIENT = {"timeout": 120}


def scenario_of(file, plant=(), **tables):
    tables = {"steps": 30, "seed": 1, "clock": PATIENT, **tables}
    return Scenario(plant=KEYS | PATIENT | dict(plant), plugins=[file], **tables)


@pytest.mark.parametrize("version", quick_and_slow([2, 3], 3))
def test_it_is_linearised_exactly_and_moves_as_its_equation_says(tmp_path, version):
    keys = {"parameters": {"hole": 0.5}, "x0": 10, "truth": {"Q": 0}}
    scenario = scenario_of(bucket_fmu(tmp_path, version), keys, attacks=[PUSH])
    plant, every = scenario.plant, frames(scenario, range(2))
    assert_allclose(np.concatenate(plant.operating_point), [16, 2, 32], rtol=1e-10)
    assert_allclose([plant.A.item(), plant.C.item()], [np.exp(-1 / 32), 2], rtol=1e-9)
    assert (plant.states, plant.outputs) == (("level [m]",), ("gauge",))
    x, applied = every["x"][:, 1, 0], every["applied"][:, 1, 0]
    expected = [
        solve_ivp(lambda t, h, u: u - np.sqrt(h) / 2, (0, 0.5), [h], args=[u], rtol=1e-11).y[0, -1]
        for h, u in zip(x[:-1], applied, strict=False)
    ]
    assert x[0] == 10
    assert_allclose(x[1:], expected, rtol=1e-7)


@pytest.mark.slow
def test_the_false_alarm_rate_holds_until_the_true_parameter_is_another(tmp_path):
    scenario = scenario_of(bucket_fmu(tmp_path), steps=100)
    assert_rate(trials(scenario, 100)["alarms"].sum(), 10_000, 0.01)
    assert trials(scenario.replace({"plant.truth.parameters.hole": 1.3}), 5)["alarms"].min() > 50


@pytest.mark.slow
@pytest.mark.parametrize("shown", [True, False])
def test_without_derivatives_the_model_is_the_users(tmp_path, shown):
    file = bucket_fmu(tmp_path, derivatives=False)
    with pytest.raises(InputError, match=r"lists no states and derivatives.*give its linear model"):
        scenario_of(file)
    keys = LINEAR | {"parameters": {"level": 4}} | ({"states": ["level"]} if shown else {})
    scenario = scenario_of(file, keys, attacks=[PUSH], safety={"max": 6})
    every = frames(scenario, [0])
    assert any("estimate" in each for each in scenario.warnings) != shown
    assert every["unsafe_steps"][-1] and abs(every["x"] - every["y"] / 2).max() < (
        0.2 if shown else 1.5
    )


@pytest.mark.slow
def test_the_engines_agree_and_the_stored_run_needs_the_file_again(tmp_path, no_report):
    file = bucket_fmu(tmp_path, 3)
    scenario = scenario_of(file, {"parameters": {"fault": 5}}, attacks=[PUSH])  # it prints
    runs = [launch.run(scenario, tmp_path / e, engine=e, seed=2) for e in ("network", "local")]
    assert len({(each.folder / "trace.csv").read_bytes() for each in runs}) == 1
    cell = launch.campaign(scenario=scenario, trials=3, seed=0, out=tmp_path / "many").trials()
    assert cell["max_delta_e"][2] == pytest.approx(runs[0].summary["max_delta_e"], rel=1e-9)
    with pytest.raises(InputError, match=r"native code.*plugins=\[.bucket\.fmu.\]"):
        Scenario.load(runs[0].folder)
    again = frames(Scenario.load(runs[0].folder, plugins=[file]), [2])
    assert_allclose(again["x"][:, 0], signal(runs[0].trace, "x"), rtol=1e-9)


FAULTS = {
    "crash": (1, r"crashed in step 20 \(SIGSEGV\)"),
    "hang": (2, "hung in step 20, and was stopped"),
    "error": (3, r"failed \(fmi2DoStep failed with status 3.*in step 20"),
    "exit": (4, r"crashed in step 20 \(exit status 7\)"),
}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "engine"),
    [*((each, "local") for each in FAULTS), ("crash", "network"), ("hang", "network")],
)
def test_a_failure_is_named_and_leaves_the_trace_so_far_and_no_process(tmp_path, name, engine):
    fault, message = FAULTS[name]
    keys = {"parameters": {"fault": fault, "fault_at": 10}, "timeout": 5 if name == "hang" else 120}
    scenario, before = scenario_of(bucket_fmu(tmp_path), keys), set(psutil.Process().children())
    with pytest.raises(RunError, match=rf"bucket\.fmu {message}"):
        launch.run(scenario, tmp_path / "run", engine=engine)
    run = launch.RunResult.open(tmp_path / "run")
    assert run.summary["status"] == "aborted" and len(run.trace["step"]) in (20, 21)
    assert not set(psutil.Process().children()) - before


REFUSED = {
    "binary": ({"binary": "win64/bucket.dll"}, {}, "has no binary for this machine .* only win64"),
    "kind": ({"change": ("CoSimulation", "ModelExchange")}, {}, "export it for co-simulation"),
    "xml": ({"change": ("</Model", "<")}, {}, "is damaged or is no FMU"),
    "parameter": ({}, {"parameters": {"hol": 1}}, "did you mean 'hole'"),
    "feedthrough": ({}, {"outputs": ["gauge", "echo"]}, "echo follows an input at once"),
    "sizes": ({}, LINEAR | {"B": [[1, 1]]}, "the matrices have 2, and the FMU 1"),
    "dt": ({}, {"dt": None}, "needs a sample time"),
    "delay": ({}, {"input_delay": 1}, "does not apply to an FMU"),
}


@pytest.mark.parametrize("name", quick_and_slow(REFUSED, "binary", "dt"))
def test_faults(tmp_path, name):
    building, keys, message = REFUSED[name]
    with pytest.raises(InputError, match=message):
        scenario_of(bucket_fmu(tmp_path, **building), keys)


@pytest.mark.slow
def test_what_needs_its_state_says_so(tmp_path):
    file = bucket_fmu(tmp_path)
    for tables in ({"estimator": {"kind": "ekf"}}, {"events": [{"start": 1, "state": 1}]}):
        with pytest.raises(InputError, match="FMU"):
            scenario_of(file, **tables)


@pytest.mark.slow
@pytest.mark.usefixtures("no_advice")
def test_a_newcomer_goes_from_the_file_to_a_verdict(tmp_path, monkeypatch):
    for seeds in ("search._SCREENING_SEEDS", "search._CONFIRMING_SEEDS"):  # each is an instance
        monkeypatch.setattr(f"sigmaloop.analysis.threats.{seeds}", range(3))
    file, toml = bucket_fmu(tmp_path), tmp_path / "s.toml"
    keys = [f"--set=plant.{key}={KEYS[key]}" for key in ("dt", "Q", "R")]
    assert command("new", toml, "--plant", file, *keys).returncode == 0
    scenario = Scenario.load(toml, {"steps": 20, "attacks": [], "safety.max": 5}, plugins=[file])
    assert analyse(scenario).vulnerable
