"""The product as users get it: in a clean environment, away from the checkout, without extras."""

import os
import shutil
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

import matio
import numpy as np
import pytest

import launch
import sigmaloop
from tests.hand_launch.testbed import free_ports

ROOT = Path(__file__).parents[2]
PACKAGES = ("sigmaloop", "protocol", "nodes", "launch")

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not (ROOT / ".git").exists(), reason="needs a Git checkout"),
]


def run(*line, cwd, status=0):
    hidden = (
        "PYTHONDONTWRITEBYTECODE",
        "PYTHONPATH",
        "VIRTUAL_ENV",
        "GIT_DIR",
        "GIT_INDEX_FILE",
        "GIT_WORK_TREE",
    )
    env = {name: value for name, value in os.environ.items() if name not in hidden}
    done = subprocess.run(line, cwd=cwd, env=env, capture_output=True, text=True, timeout=1800)
    assert done.returncode == status, done.stdout + done.stderr
    return done


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """A repository of the tree as it is now, because building leaves litter where it happens."""
    copy = tmp_path_factory.mktemp("source")
    listed = run("git", "ls-files", "-z", "--cached", "--others", "--exclude-standard", cwd=ROOT)
    for name in listed.stdout.split("\0"):
        if (ROOT / name).is_file():
            (copy / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, copy / name)
    run("git", "init", cwd=copy)
    run("git", "add", ".", cwd=copy)
    author = ("-c", "user.name=test", "-c", "user.email=test@example.invalid")
    run("git", *author, "commit", "--no-gpg-sign", "-m", "Copy the tree", cwd=copy)
    return copy


def installed(folder, *arguments):
    """A new environment. Only what is imported gets compiled, which saves most of pip's time."""
    run(sys.executable, "-m", "venv", "--without-pip", "venv", cwd=folder)
    pip = [sys.executable, "-m", "pip", "--python", folder / "venv/bin/python"]
    run(*pip, "install", "--no-compile", *arguments, cwd=folder)
    return folder / "venv"


@pytest.fixture(scope="module")
def venv(source, tmp_path_factory):
    """From a wheel, by way of the source archive, which must be whole too."""
    folder = tmp_path_factory.mktemp("wheel")
    run(sys.executable, "-m", "build", "--outdir", folder, source, cwd=folder)
    yield installed(folder, "-c", source / "constraints.txt", *folder.glob("*.whl"))
    shutil.rmtree(folder)


def test_a_built_in_scenario_is_watched_and_reported(venv, tmp_path):
    command = venv / "bin/sigmaloop"
    assert sigmaloop.__version__ in run(command, "--version", cwd=tmp_path).stdout
    short = ("--set", "steps=120", "--set", "clock.period=0.002")
    done = run(command, "run", "batch-reactor", "--watch", *short, "--out", "run", cwd=tmp_path)
    assert "The live page is at" in done.stderr
    run(command, "report", "run", cwd=tmp_path)
    assert (tmp_path / "run/report.html").is_file()


def assert_whole(venv, source):
    [packages] = venv.glob("lib/python*/site-packages")
    names = run("git", "ls-files", *PACKAGES, cwd=source).stdout.splitlines()
    assert {".js", ".css", ".html", ".toml"} <= {Path(name).suffix for name in names}
    assert not [name for name in names if not (packages / name).is_file()]


def test_every_file_of_the_packages_is_installed(venv, source):
    assert_whole(venv, source)


def test_a_missing_extra_is_named(venv, tmp_path):
    matio.save_to_mat(tmp_path / "model.mat", dict.fromkeys("ABC", np.eye(2)), version="v7.3")
    (tmp_path / "study.toml").write_text('scenario = "miao"\ntrials = 2')
    zipfile.ZipFile(tmp_path / "rig.fmu", "w").close()
    for extra, arguments in {
        "matlab": ["new", "--plant", "model.mat"],
        "cluster": ["campaign", "study.toml", "--scheduler", "tcp://127.0.0.1:0"],
        "fmu": ["new", "--plant", "rig.fmu", "--set", "plant.dt=1"],
        "modbus": ["run", "quadruple-tank", "--device", f"127.0.0.1:{free_ports(1)[0]}"],
        "parquet": ["campaign", "study.toml", "--parquet"],
    }.items():
        message = run(venv / "bin/sigmaloop", *arguments, cwd=tmp_path, status=2).stderr
        assert f"pip install 'sigmaloop[{extra}]'" in message and "Traceback" not in message


@pytest.mark.skipif(sys.version_info >= (3, 13), reason="the oldest releases have no wheels")
def test_it_works_from_git_and_with_the_declared_minimum_versions(source, tmp_path):
    needed = tomllib.loads((source / "pyproject.toml").read_text())["project"]["dependencies"]
    oldest = [each.replace(">=", "==") for each in needed]
    venv = installed(tmp_path, "--only-binary=:all:", f"git+{source.as_uri()}", *oldest)
    assert_whole(venv, source)
    command = venv / "bin/sigmaloop"
    (tmp_path / "study.toml").write_text('scenario = "miao"\ntrials = 20')
    assert "rotated" in run(command, "demo", "--out", "demo", cwd=tmp_path).stdout
    assert (tmp_path / "demo/demo.png").is_file()
    for line in ("new", "analyse scenario.toml --no-trials", "campaign study.toml", "list"):
        run(command, *line.split(), cwd=tmp_path)
    run(command, "run", "mo-sinopoli", "--out", "run", cwd=tmp_path)
    assert launch.RunResult.open(tmp_path / "run").trace["delta_e"][-1] == pytest.approx(48.5, 1e-4)
    shutil.rmtree(tmp_path / "venv")


def test_a_checkout_on_windows_keeps_the_scripts_line_ends(source, tmp_path):
    run("git", "-c", "core.autocrlf=true", "clone", source, "clone", cwd=tmp_path)
    for name in (".ci/run", "Makefile"):
        assert b"\r" not in (tmp_path / "clone" / name).read_bytes()
