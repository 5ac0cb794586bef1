import subprocess
import sys
from pathlib import Path

import pytest


@pytest.mark.slow
def test_the_short_soak_passes():
    soak = [sys.executable, "-m", "benchmarks.soak", "--short"]
    root = Path(__file__).parents[2]
    done = subprocess.run(soak, cwd=root, capture_output=True, text=True, timeout=2400, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
