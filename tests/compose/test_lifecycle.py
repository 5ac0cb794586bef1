"""`docker compose up`, again and again, as a user would."""

import shutil

import pytest

from protocol.messages import ROLES
from sigmaloop import Scenario
from tests.compose.project import USER, docker, summary_of
from tests.compose.stand_in import REPOSITORY
from tests.hand_launch.testbed import local_trace
from tests.support import rows_written

pytestmark = pytest.mark.docker

RING = [role for role in ROLES if role != "monitor"]
QUICK = 'steps = 60\nseed = 5\nplant = { name = "miao" }\nclock = { period = 0, timeout = 120 }\n'
ENDLESS = 'steps = 100000\nplant = { name = "miao" }\nclock = { period = 0.05, timeout = 120 }\n'


def scenario_in(project, name, text):
    (project.folder / name).write_text(text)
    return name


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_up_needs_no_step_before_it(project, tmp_path):
    shutil.rmtree(project.results, ignore_errors=True)
    folder = project.up()
    assert project.finished(folder)["status"] == "completed"
    assert project.bundle("plant")["clock"]["period"] == 0.1
    same_seed = Scenario.load("miao", {"seed": summary_of(folder)["seed"]})
    assert (folder / "trace.csv").read_bytes() == local_trace(same_seed, tmp_path)
    for path in (project.results, folder, *folder.rglob("*")):
        assert (path.stat().st_uid, path.stat().st_gid) == USER
    assert docker("wait", *map(project.container, RING)).stdout.split() == ["0"] * 5
    assert "<html" in project.page()

    project.compose("stop")
    for service in ("monitor", "results"):  # 137 would mean that Docker had to wait, then kill
        assert project.inspect(service)["State"]["ExitCode"] == 0


def test_every_up_has_fresh_keys_and_keeps_the_earlier_results(project):
    name, kept, secrets = scenario_in(project, "quick.toml", QUICK), {}, set()
    for before in (None, None, "stop", "down"):
        if before:
            project.compose(before)
        folder = project.up(name)
        assert project.finished(folder)["status"] == "completed"
        docker("wait", *map(project.container, RING))
        kept[folder], bundle = contents(folder), project.bundle("sensor")
        secrets |= {bundle["curve"]["secret"], bundle["part"]["link_key"]["$hex"]}
    assert len(secrets) == 8
    assert {folder: contents(folder) for folder in kept} == kept
    assert len({files["trace.csv"] for files in kept.values()}) == 1


def test_keys_are_set_as_on_the_command_line(project, tmp_path):
    keys = 'steps=70 seed=2 clock.period=0 coding.kind=keyed attacks=[{kind = "scale", start = 30}]'
    folder = project.up(keys=keys + " clock.timeout=120")
    project.finished(folder)
    changes = {"coding.kind": "keyed", "attacks": [{"kind": "scale", "start": 30}]}
    expected = local_trace(Scenario.load("miao", changes | {"steps": 70, "seed": 2}), tmp_path)
    assert (folder / "trace.csv").read_bytes() == expected
    assert "at step 30." in (folder / "report.html").read_text()
    done = project.compose("up", keys="coding=keyed", check=False)
    assert done.returncode != 0 and "set coding.kind=keyed" in done.stdout + done.stderr


def test_up_during_a_run_joins_it_unless_the_scenario_is_another(project):
    first = project.up(scenario_in(project, "endless.toml", ENDLESS))
    project.wait_until(lambda: rows_written(first))
    keys = project.bundle("sensor")
    project.compose("up", "--detach", scenario="endless.toml")
    assert project.bundle("sensor") == keys

    second = project.up(scenario_in(project, "quick.toml", QUICK))
    assert project.finished(second)["steps"] == 60
    assert summary_of(first)["status"] == "aborted"
    assert summary_of(first)["steps"] == rows_written(first) > 0


def test_down_during_a_run_kills_nothing_and_keeps_every_row(project):
    folder = project.up(scenario_in(project, "endless.toml", ENDLESS))
    project.wait_until(lambda: rows_written(folder))
    project.compose("stop")
    assert all(project.inspect(role)["State"]["ExitCode"] == 1 for role in ROLES)
    summary = summary_of(folder)
    assert "stopped" in summary["reason"]
    assert summary["steps"] == rows_written(folder)
    assert "The run did not finish" in (folder / "report.html").read_text()

    project.compose("restart", "plant")
    said = "these keys have had their run"
    project.wait_until(lambda: said in project.compose("logs", "plant").stdout)


def test_a_scenario_outside_the_clone_finds_its_plant_file(project, tmp_path):
    (own := tmp_path / "my study").mkdir()
    (own / "model.json").write_text('{"A": [[0.9]], "B": [[1]], "C": [[1]]}')
    plant = 'plant = { file = "model.json", continuous = false }'
    (own / "study.toml").write_text(f"steps = 20\nseed = 3\n{plant}\n")
    folder = project.up(own / "study.toml")
    project.finished(folder)
    expected = local_trace(own / "study.toml", tmp_path / "local")
    assert (folder / "trace.csv").read_bytes() == expected


@pytest.mark.parametrize(
    ("name", "text", "complaint"),
    [
        ("maio", None, "did you mean 'miao'?"),
        ("absent.toml", None, "there is no file"),
        ("bad.toml", 'stepz = 5\nplant = { name = "miao" }', "did you mean 'steps'?"),
    ],
)
def test_a_bad_scenario_starts_no_node_and_says_why(project, name, text, complaint):
    if text:
        scenario_in(project, name, text)
    before = project.runs()
    done = project.compose("up", scenario=name, check=False)
    assert done.returncode != 0
    assert complaint in done.stdout + done.stderr
    assert "Traceback" not in done.stdout + done.stderr
    assert project.inspect("plant")["State"]["Status"] == "created"
    assert project.runs() == before


def test_a_private_folder_gets_an_explanation(project, tmp_path):
    (private := tmp_path / "private").mkdir(mode=0o700)
    (private / "quick.toml").write_text(QUICK)
    done = project.compose("up", scenario=private / "quick.toml", check=False)
    assert done.returncode != 0
    assert "chmod o+rx" in done.stdout + done.stderr


def test_the_manual_s_override_runs_the_example_attacker(project):
    manual = (REPOSITORY / "docs/compose.md").read_text()
    override = project.folder / "docker-compose.override.yml"
    override.write_text(manual.partition("```yaml\n")[2].partition("```")[0])
    try:
        folder = project.up(scenario_in(project, "quick.toml", QUICK))
        assert project.finished(folder)["attacked_steps"] == 10
    finally:
        override.unlink()


def test_a_class_can_watch_the_real_tanks_overflow(project, tmp_path):
    folder = project.up("quadruple-tank-nonlinear", "clock.period=0 clock.timeout=120")
    summary = project.finished(folder)
    same_seed = Scenario.load("quadruple-tank-nonlinear", {"seed": summary["seed"]})
    assert (folder / "trace.csv").read_bytes() == local_trace(same_seed, tmp_path)
    assert summary["unsafe_step"] > 100 and summary["baseline_unsafe_step"] is None
    project.wait_until(lambda: "Past its limits" in project.page("/snapshot.json"))
