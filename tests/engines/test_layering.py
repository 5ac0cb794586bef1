"""`make lint` holds the order of imports. This checks what a node loads when it runs."""

import subprocess
import sys

from launch.provisioning import default_addresses, provision, write_bundles
from sigmaloop import Scenario


def test_nodes_import_nothing_heavy(tmp_path):
    bundles = provision(Scenario.load("miao"), default_addresses(), curve=False)
    write_bundles(bundles, tmp_path, force=False)
    program = f"""
import pathlib, sys
import nodes.plant, nodes.monitor.main
assert "numpy" not in sys.modules, "it must load after the process has asked for one thread"
import nodes.runtime.runner, nodes.monitor.service
from nodes.monitor.monitor import Monitor
from nodes.roles.build import build_node
from protocol.bundle import read
for role in {list(bundles)}:
    (Monitor if role == "monitor" else build_node)(read(pathlib.Path(sys.argv[1], role), role))
print(*sys.modules)
"""
    loaded = subprocess.check_output([sys.executable, "-c", program, tmp_path], text=True).split()
    assert "sigmaloop.attacker.learners.control_leak" in loaded
    assert not {"scipy", "pydantic", "matplotlib", "typer", "rich"} & set(loaded)
