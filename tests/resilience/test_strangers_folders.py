"""No command reads or writes through a link that leads out of a folder."""

import os
import shutil

import pytest

import sigmaloop
from sigmaloop import InputError, Scenario
from tests.support import command

SECRET = "what lies outside"
RUN = ("run", "miao", "--engine=local", "--set=steps=5", "--force", "--out")
CAMPAIGN = ("campaign", "study.toml", "--force", "--out")
CASES = [
    ("run", "scenario.toml", [("report",), ("view",), ("packets",), ("analyse",), RUN]),
    ("run", "trace.csv", [("report",), RUN]),
    ("run", "summary.json", [("report",)]),
    ("run", "links.pcap", [("packets",)]),
    ("run", "figures/", [("report",), RUN]),
    ("campaign", "campaign.json", [("report",), ("export",), CAMPAIGN]),
    ("campaign", "scenarios/cell-0.toml", [("report",), ("export",)]),
    ("campaign", "scenarios/", [("export",), CAMPAIGN]),
    ("campaign", "dataset/", [("export",)]),
    ("campaign", ".blocks/", [CAMPAIGN]),
    ("campaign", ".lock", [CAMPAIGN]),
    ("empty", "report.html", [("analyse", "miao", "--no-trials", "--force", "--out")]),
    ("empty", "claims.md", [("paper", "--force", "--out")]),
    ("empty", "sensor/", [("provision", "miao", "--force", "--out")]),
    ("empty", "bundle.json", [("node", "sensor", "--bundle")]),
]


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    home, scenario = tmp_path_factory.mktemp("made"), Scenario(plant="miao", steps=5, seed=0)
    sigmaloop.run(scenario, engine="local").save(home / "run")
    sigmaloop.campaign(scenario=scenario, trials=2, workers=1).save(home / "campaign")
    (home / "empty").mkdir()
    return home


@pytest.fixture
def outside(tmp_path):
    (tmp_path / "outside").mkdir()
    (tmp_path / "outside" / "file").write_text(SECRET)
    yield tmp_path / "outside"
    assert {each.name: each.read_text() for each in (tmp_path / "outside").iterdir()} == {
        "file": SECRET
    }


@pytest.mark.parametrize("target", ["file", "nothing"])
@pytest.mark.parametrize(("kind", "name", "commands"), CASES)
def test_a_link_that_leads_out_is_refused(made, outside, tmp_path, kind, name, commands, target):
    link = shutil.copytree(made / kind, tmp_path / "theirs") / name
    shutil.rmtree(link, ignore_errors=True)
    link.unlink(missing_ok=True)
    link.symlink_to(outside if name.endswith("/") and target == "file" else outside / target)
    (tmp_path / "study.toml").write_text('scenario = "miao"\ntrials = 2\n')
    for line in commands:
        done = command(*line, "theirs", cwd=tmp_path)
        assert done.returncode == 2 and "is a link that leads out of" in done.stderr, (line, done)


def test_a_draft_is_not_written_through_and_other_links_do_no_harm(made, outside, tmp_path):
    folder = shutil.copytree(made / "run", tmp_path / "theirs")
    for name in (".report.html.draft", "notes.txt"):
        (folder / name).symlink_to(outside / "file")
    (folder / "trace.csv").rename(folder / "kept.csv")
    (folder / "trace.csv").symlink_to("kept.csv")
    (tmp_path / "shortcut").symlink_to(folder)
    assert command("report", tmp_path / "shortcut").returncode == 0
    assert SECRET not in (folder / "report.html").read_text()


def test_a_pipe_is_refused_and_not_waited_for(made, tmp_path):
    folder = shutil.copytree(made / "run", tmp_path / "theirs")
    (folder / "summary.json").unlink()
    os.mkfifo(folder / "summary.json")
    with pytest.raises(InputError, match="is a pipe"):
        sigmaloop.RunResult.open(folder)


def test_an_escape_in_a_name_stays_text_in_python_too():
    plant = sigmaloop.Plant(0.9, 1, 1, name="\x1b[2J", states=["\x1b[2J"])
    assert "\x1b" not in str(sigmaloop.analyse(plant, trials=False))
    with pytest.raises(InputError) as refusal:
        Scenario(plant="miao", detector={"\x1b[2J": 1})
    assert "\\x1b[2J" in str(refusal.value)
