import ast
import subprocess
import sys
from pathlib import Path

import pytest

from launch.provisioning import default_addresses, provision, write_bundles
from sigmaloop import Scenario

ROOT = Path(__file__).parents[2]
LAYERS = ["sigmaloop", "protocol", "nodes", "launch"]


@pytest.mark.parametrize("package", LAYERS[:-1])
def test_imports_run_only_upward(package):
    forbidden = {*LAYERS[LAYERS.index(package) + 1 :]}
    if package == "sigmaloop":
        forbidden |= {"zmq", "socket", "subprocess", "multiprocessing"}
    for path in (ROOT / package).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            names = [node.module] if isinstance(node, ast.ImportFrom) else []
            names += [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
            assert not {name.split(".")[0] for name in names} & forbidden, path


def test_nodes_import_nothing_heavy(tmp_path):
    bundles = provision(Scenario.load("miao"), default_addresses(), curve=False)
    write_bundles(bundles, tmp_path, force=False)
    program = f"""
import pathlib, sys, nodes.runner, nodes.recording.service
from nodes.roles import build_node
from protocol.bundle import read
for role in {list(bundles)}:
    bundle = read(pathlib.Path(sys.argv[1], role), role)
    (nodes.monitor.Monitor if role == "monitor" else build_node)(bundle)
print(*sys.modules)
"""
    loaded = subprocess.check_output([sys.executable, "-c", program, tmp_path], text=True).split()
    assert "nodes.attacker" in loaded
    assert not {"scipy", "pydantic", "matplotlib", "typer", "rich"} & set(loaded)
