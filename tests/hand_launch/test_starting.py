"""Six real processes, started in awkward orders."""

import pytest

from protocol.messages import ROLES, SENDS_TO
from sigmaloop import Scenario
from tests.hand_launch.testbed import free_addresses, local_trace

SCENARIO = Scenario.load("miao", {"steps": 120, "seed": 4, "clock.timeout": 60})


@pytest.mark.slow
def test_against_the_ring_each_node_waits_and_says_for_whom(terminals, tmp_path):
    terminals.provision(SCENARIO)
    where = terminals.addresses
    for role, words in [
        ("actuator", f"the plant at tcp://{where['plant']} and the monitor at"),
        ("estimator", f"the attacker at tcp://{where['attacker']} and the monitor at"),
        ("attacker", "the ring to reach it through the sensor"),
        ("sensor", f"the monitor at tcp://{where['monitor']}"),
        ("monitor", "the plant"),
    ]:
        terminals.start(role)
        terminals.hear(role, f"waiting for {words}")
    terminals.start("plant")
    assert terminals.finish() == local_trace(SCENARIO, tmp_path / "local")


@pytest.mark.slow
def test_flags_move_every_address_and_the_attacker_may_come_last(terminals, tmp_path):
    terminals.provision(SCENARIO)
    moved = free_addresses()

    def start(role):
        peers = [f"--{peer}={moved[peer]}" for peer in SENDS_TO[role]]
        terminals.start(role, f"--listen={moved[role]}", *peers, module=True)

    for role in ROLES:
        if role != "attacker":
            start(role)
    terminals.hear("monitor", "waiting for the attacker")
    terminals.hear("sensor", f"waiting for the attacker at tcp://{moved['attacker']}")
    start("attacker")
    assert terminals.finish() == local_trace(SCENARIO, tmp_path / "local")


@pytest.mark.slow
def test_a_node_gives_up_when_told_to(terminals):
    terminals.provision(SCENARIO)
    terminals.start("attacker", "--wait=0.1")
    assert terminals.status("attacker") == 1
    assert "gave up after 0.1 s of waiting for the estimator at" in terminals.log("attacker")


def test_a_node_refuses_another_role_s_bundle(terminals):
    terminals.provision(SCENARIO)
    (terminals.folder / "bundles/plant/bundle.json").replace(
        terminals.folder / "bundles/sensor/bundle.json"
    )
    terminals.start("sensor")
    assert terminals.status("sensor") == 2
    assert "this is the plant's bundle" in terminals.log("sensor")
