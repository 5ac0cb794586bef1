"""A code whose keys are for one use says so when they are used again."""

import pytest
from typer.testing import CliRunner

from launch.cli import app
from launch.provisioning import default_addresses, provision, write_bundles
from nodes.runtime.spent_keys import KeyMark
from protocol.messages import ROLES
from tests.hand_launch.testbed import Terminals
from tests.support import paper_scenario


@pytest.mark.parametrize(
    ("flags", "warned"),
    [
        (["--set", "coding.kind=aead", "--seed", "1"], True),
        (["--set", "coding.actuator.kind=keyed", "--set", "seed=1"], True),
        (["--set", "coding.kind=aead"], False),
        (["--seed", "1"], False),
    ],
)
def test_provisioning_warns_of_a_given_seed(flags, warned, tmp_path):
    done = CliRunner().invoke(app, ["provision", "miao", "--out", str(tmp_path), *flags])
    assert (done.exit_code, "repeats the key stream" in done.stderr) == (0, warned)


def test_only_the_sender_of_such_a_code_minds_and_only_for_one_provisioning(tmp_path):
    scenario = paper_scenario(coding={"kind": "givens", "actuator": {"kind": "aead"}})
    for _ in range(2):
        bundles = provision(scenario, default_addresses(), curve=False)
        write_bundles(bundles, tmp_path, force=True)
        warned = []
        for role in ROLES * 2:
            mark = KeyMark(bundles[role], tmp_path / role)
            warned += [role] * bool(mark.warning())
            mark.leave()
        assert warned == ["estimator"]


@pytest.mark.slow
def test_a_second_run_from_the_same_bundles_is_warned_of_and_repeats_the_first(tmp_path):
    scenario = paper_scenario(steps=20, coding={"kind": "aead"}, clock={"timeout": 60})
    terminals, traces, logs = Terminals(tmp_path), [], []
    try:
        terminals.provision(scenario)
        for _ in range(2):
            for role in ROLES:
                terminals.start(role, *["--force"] * (role == "monitor"), module=True)
            traces.append(terminals.finish())
            logs.append(terminals.log("sensor"))
    finally:
        terminals.close()
    assert ["has run before" in log for log in logs] == [False, True]
    assert traces[0] == traces[1]
