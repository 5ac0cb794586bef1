"""The containers' own logic, which needs no engine."""

import json
import shutil
from pathlib import Path

import pytest

from launch.compose import provision, receipts, results, volumes
from nodes.monitor.recording.folder import UNFINISHED
from protocol import bundle as bundles
from sigmaloop import Scenario
from sigmaloop.base.errors import InputError
from sigmaloop.scenario.files import built_in_scenarios

STORED_RUN = Path(__file__).parents[1] / "stored" / "format-1" / "run"
PLANT = 'plant = { name = "miao" }\n'


@pytest.mark.parametrize(
    ("text", "period"),
    [
        ("", 0.1),
        ("steps = 12000", 0.01),
        ("clock = { period = 0 }", 0),
        ("Clock = { Period = 2 }", 2),
        ('clock = { mode = "wall-clock", period = 0.02 }', 0.02),
    ],
)
def test_the_pace_is_watchable_unless_the_scenario_sets_one(tmp_path, text, period):
    (path := tmp_path / "scenario.toml").write_text(PLANT + text)
    assert provision.watchable_clock(Scenario.load(path), 120).period == period


@pytest.mark.parametrize(
    ("text", "assignments"),
    [
        ("  ", []),
        ("--set= a=1", ["a=1"]),
        ("coding.kind=keyed\n steps=20", ["coding.kind=keyed", "steps=20"]),
        (
            'attacks=[{kind = "bias", start = 5}] a=1',
            ['attacks=[{kind = "bias", start = 5}]', "a=1"],
        ),
        ('title="one ] two" a=1', ['title="one ] two"', "a=1"]),
        (
            "--set 'response.trip={alarms=2, within=9}' --set=a=1",
            ["response.trip={alarms=2, within=9}", "a=1"],
        ),
    ],
)
def test_overrides_are_taken_bare_or_as_a_command_line_has_them(text, assignments):
    assert provision.read_assignments(text) == assignments


def test_the_host_s_path_is_found_in_the_mounted_folder(tmp_path):
    (own := tmp_path / "own.toml").touch()
    for given in ("own.toml", "../studies/own.toml", "/srv/own.toml", r"C:\studies\own.toml"):
        assert provision.find_scenario(given, tmp_path) == own
    assert provision.find_scenario("miao", tmp_path) == built_in_scenarios()["miao"]
    with pytest.raises(InputError, match="there is no file 'studies/miao'"):
        provision.find_scenario("studies/miao", tmp_path)


def test_keys_are_kept_only_while_the_same_scenario_runs(tmp_path, monkeypatch):
    monkeypatch.setattr(volumes, "BUNDLES", tmp_path / "bundles")
    monkeypatch.setattr(volumes, "SCENARIO", tmp_path)

    def session_after(scenario, *assignments):
        provision.provision(scenario, assignments)
        session = bundles.read(volumes.BUNDLES / "sensor", "sensor").session.hex()
        assert volumes.read_ticket("sensor").session == session
        return session

    first = session_after("miao")
    with volumes.spend("plant", volumes.read_ticket("plant")):
        assert session_after("miao") == first
    assert volumes.spend("plant", volumes.read_ticket("plant")) is None
    second = session_after("miao")
    with volumes.spend("plant", volumes.read_ticket("plant")):
        assert len({first, second, third := session_after("mo-sinopoli")}) == 3
    with volumes.spend("plant", volumes.read_ticket("plant")):
        assert session_after("mo-sinopoli", "steps=7", "clock.period=3") != third
    bundle = bundles.read(volumes.BUNDLES / "plant", "plant")
    assert (bundle.steps, bundle.clock.period) == (7, 3)


@pytest.mark.slow
def test_a_report_waits_for_the_end_of_its_run_and_never_stops_the_copying(tmp_path, capsys):
    folders = {name: shutil.copytree(STORED_RUN, tmp_path / name) for name in ("on", "over", "bad")}
    summary = json.loads((STORED_RUN / "summary.json").read_text())
    going_on = summary | {"status": "aborted", "reason": UNFINISHED}
    (folders["on"] / "summary.json").write_text(json.dumps(going_on))
    (folders["bad"] / "trace.csv").write_text("step\nnonsense\n")
    assert results.add_reports({*folders.values()}, last_chance=False) == {folders["on"]}
    assert [path.parent.name for path in tmp_path.glob("*/report.html")] == ["over"]
    assert "no report of results/bad" in capsys.readouterr().err


@pytest.fixture
def run(tmp_path) -> Path:
    (run := tmp_path / "records/run-1").mkdir(parents=True)
    (run / "trace.csv").write_text("step\n0\n")
    (run / "summary.json").write_text("1")
    return run


def test_a_run_is_copied_as_it_grows_and_never_over_another(run, tmp_path):
    (earlier := tmp_path / "run-1").mkdir()
    results.deliver(run, tmp_path)
    (run / "trace.csv").write_text("step\n0\n1\n")
    (run / "summary.json").write_text("2")
    results.deliver(run, tmp_path)
    copied = {path.name: path.read_text() for path in (tmp_path / "run-1-1").iterdir()}
    assert copied == {"trace.csv": "step\n0\n1\n", "summary.json": "2"}
    assert not any(earlier.iterdir())


def test_a_header_that_is_replaced_before_the_first_row_is_copied_anew(run, tmp_path):
    for text in ("step,x_0,y_0\n", "step,y_0\n0,1.5\n", "step,y_0\n0,1.5\n1,2.5\n"):
        (run / "trace.csv").write_text(text)
        results.deliver(run, tmp_path)
        assert (tmp_path / "run-1/trace.csv").read_text() == text


def test_a_run_that_the_user_deleted_does_not_come_back(run, tmp_path):
    results.deliver(run, tmp_path)
    shutil.rmtree(tmp_path / "run-1")
    results.deliver(run, tmp_path)
    assert not (tmp_path / "run-1").exists()


def test_records_are_discarded_only_once_the_host_has_all_of_them(run, tmp_path):
    receipts.discard_delivered(run.parent)
    results.deliver(run, tmp_path)
    (run / "trace.csv").write_text("step\n0\n1\n")
    receipts.discard_delivered(run.parent)
    results.deliver(run, tmp_path)
    receipts.discard_delivered(run.parent)
    assert not any(run.parent.iterdir())
    assert (tmp_path / "run-1/trace.csv").read_text() == "step\n0\n1\n"
