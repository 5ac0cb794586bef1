"""examples/attacker.py in place of ours."""

import ast
import sys
from pathlib import Path

import numpy as np
import pytest

from launch import RunResult, run
from protocol.messages import REPORTERS
from tests.support import paper_scenario, signal

EXAMPLE = Path(__file__).parents[2] / "examples/attacker.py"
TABLES = {"steps": 40, "coding": {"kind": "givens", "period": 5}, "clock": {"timeout": 60}}


def test_it_imports_only_pyzmq_and_msgpack():
    imported = set()
    for node in ast.walk(ast.parse(EXAMPLE.read_text())):
        if isinstance(node, ast.Import):
            imported |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            imported.add(node.module)
    assert imported - sys.stdlib_module_names == {"zmq", "msgpack"}


@pytest.mark.slow
@pytest.mark.parametrize("by_bundle", [True, False])
def test_it_does_what_our_attacker_would(terminals, tmp_path, by_bundle):
    terminals.provision(paper_scenario(**TABLES))
    flags = [f"--bundle={tmp_path}/bundles/attacker"]
    if not by_bundle:
        where = terminals.addresses | {"listen": terminals.addresses["attacker"]}
        flags = [f"--{name}={where[name]}" for name in ("listen", "estimator", "actuator")]
    terminals.start_program("attacker", sys.executable, EXAMPLE, "--start=30", "--bias=50", *flags)
    for role in (*REPORTERS, "monitor"):
        terminals.start(role, module=True)
    terminals.finish()

    trace = RunResult.open(terminals.out).trace
    assert trace["attacked"].tolist() == [0] * 30 + [1] * 10
    assert trace["alarm"][30] == 1
    sequence = {"kind": "sequence", "start": 30, "values": [[50.0, 0.0]] * 10}
    ours = run(paper_scenario(**TABLES, attacks=[sequence]), tmp_path / "ours", engine="local")
    for name in ("x", "xhat", "sent", "received", "u"):
        np.testing.assert_array_equal(signal(trace, name), signal(ours.trace, name))
