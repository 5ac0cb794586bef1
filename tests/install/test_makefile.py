"""What `make demo` shows while it installs. A script stands in for Python and pip."""

import shutil
import subprocess

import pytest

from tests.docs.pages import ROOT


@pytest.mark.skipif(not shutil.which("make"), reason="needs make")
@pytest.mark.parametrize("status", [0, 1])
def test_the_log_of_pip_is_shown_only_if_it_fails(status, tmp_path):
    (tmp_path / "bin").mkdir()
    scripts = {
        "python": f'[ "$2" != pip ] || {{ echo chatter; exit {status}; }}',
        "sigmaloop": "echo demo",
    }
    for name, script in scripts.items():
        (tmp_path / "bin" / name).write_text(f"#!/bin/sh\n{script}\n")
        (tmp_path / "bin" / name).chmod(0o755)
    line = ["make", "--no-print-directory", "demo", f"VENV={tmp_path}"]
    done = subprocess.run(line, cwd=ROOT, capture_output=True, text=True, check=False)
    first, *rest = done.stdout.splitlines()
    assert first.startswith("Installing sigmaloop") and rest == ([] if status else ["demo"])
    assert bool(done.returncode) == ("chatter" in done.stderr) == bool(status)
    assert (tmp_path / ".product").exists() != bool(status)
