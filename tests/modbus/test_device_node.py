"""The ring round a device, on a clock that the test turns, so that no machine is too slow."""

import json

import numpy as np
import pytest

from launch.engines.local import MemoryRing
from launch.provisioning import default_addresses, provision
from nodes.monitor.page.feed import encode
from nodes.monitor.page.view import View
from nodes.roles.device import DeviceNode
from nodes.runtime.reporter import take_telemetry
from protocol import telemetry, wire
from protocol.addresses import Address
from protocol.messages import REPORTERS, NodeState
from protocol.modbus.bank import Bank
from protocol.modbus.client import Device
from protocol.modbus.server import serving
from sigmaloop import RunError, Scenario
from sigmaloop.base.keystream import seed_key
from sigmaloop.plant.dynamics import first_state, noise
from sigmaloop.scenario.scenario import experiment_of
from sigmaloop.simulation.assembly import build_plant
from tests.docs.pages import ROOT
from tests.modbus.devices import LOOPBACK
from tests.support import frames

SMALL = {
    "plant": {"A": 0.5, "B": 1, "C": 1},
    "steps": 30,
    "seed": 1,
    "clock": {"mode": "wall-clock", "period": 1},
    "actuator": {"min": -0.1, "max": 0.3},
    "modbus": {"safe": 0.25, "timeout": 120},
}


class Ring:
    def __init__(self, scenario, address):
        self.experiment = experiment = experiment_of(scenario)
        bundles = provision(scenario, default_addresses(), curve=False)
        ring, self.period = MemoryRing(bundles), experiment.clock.period
        self.device = Device(address, experiment.modbus, experiment.model, self.period)
        self.nodes = ring.nodes | {"plant": DeviceNode(bundles["plant"], self.device)}
        self.monitor, self.view, self.blocks, self.now, self.dead = ring.monitor, None, [], 0, None

    def step(self, count=1):
        for _ in range(count):
            if self.nodes["plant"].state is NodeState.FINISHED:
                break
            queue = list(self.nodes["plant"].wake(self.now))
            for role, message in queue:
                if role != self.dead:
                    queue += self.nodes[role].receive(wire.encode(message), self.now)
            self.now += self.period
            self._record()
        return self

    def _record(self):
        for node in map(self.nodes.get, REPORTERS):
            self.monitor.receive(telemetry.decode(take_telemetry(node, node.state)), self.now)
        self.view = self.view or View(self.monitor)
        if columns := self.monitor.release():
            self.blocks.append(columns)
            self.view.add(columns, self.now)

    def column(self, name):
        return np.concatenate([block[name] for block in self.blocks])

    def page(self):
        return json.loads(encode(self.view.recording(self.now).snapshot))


def round_the_mock(mock, changes=None):
    return Ring(Scenario(**SMALL).replace(changes or {}), Address.parse(mock.address, ""))


def round_the_tanks(changes):
    """The example, with the served plant stepped between the ring's steps."""
    changes = {"clock.mode": "wall-clock", "modbus.timeout": 120, "seed": 3} | changes
    scenario = Scenario.load(ROOT / "examples/device/tank.toml", changes)
    experiment, keys = experiment_of(scenario), [seed_key(3, "noise")]
    plant = build_plant(experiment.plant, first_state(experiment.plant, keys), keys)
    bank = Bank(experiment.modbus, np.full(2, 3.0))
    with serving(Address(LOOPBACK, 0), bank) as address:
        ring = Ring(scenario, address)
        for _, (w, v) in zip(range(301), noise(experiment.plant.dynamics, keys), strict=False):
            bank.show(plant.measure(v)[0])
            ring.step()
            plant.advance(bank.take_command()[0][None], w)
    return scenario, ring, bank


def test_a_replay_overflows_the_tanks_unseen_just_as_in_the_simulation():
    scenario, ring, _ = round_the_tanks({})
    simulated, summary = frames(scenario, [3]), ring.monitor.summary(over=True)
    np.testing.assert_allclose(ring.column("y"), simulated["y"][:, 0], atol=2e-3)
    assert summary["status"] == "completed" and summary["attacked_alarms"] < 8
    assert summary["unsafe_step"] == (ring.column("y") > 9.95).any(axis=1).argmax() > 100
    assert not [key for key in summary if "damage" in key or "baseline" in key or "delta" in key]
    page = ring.page()
    assert (page["verdict"]["title"], page["safety"]["title"]) == ("Not caught", "Past its limits")
    assert page["states"][0]["limits"] == pytest.approx([0.05, 9.95])


def test_under_the_modular_code_it_trips_and_the_pumps_stop_in_that_step():
    _, ring, bank = round_the_tanks({"coding.kind": "modular"})
    summary = ring.monitor.summary(over=True)
    assert (summary["status"], summary["unsafe_step"]) == ("tripped", None)
    assert 100 <= summary["caught_step"] <= summary["trip_step"] <= 119
    assert ring.page()["verdict"]["title"] == f"Caught at step {summary['caught_step']}"
    assert bank.take_command()[0].tolist() == ring.column("applied")[-1].tolist() == [0, 0]


@pytest.mark.parametrize("value", [1e5, -1e5, 1e300])
def test_no_command_outside_the_limits_is_written(mock, value):
    attack = {"kind": "bias", "link": "actuator", "value": value}
    ring = round_the_mock(mock, {"attacks": [attack]}).step(31)
    assert len(mock.writes) == 30 and min(mock.writes) >= -0.1 and max(mock.writes) <= 0.3
    assert ring.column("applied").ravel().tolist() == mock.writes


def test_nor_is_one_that_a_forged_actuator_sends(mock):
    device = round_the_mock(mock).device
    assert device.write(np.array([np.inf])) == pytest.approx(0.3)
    with pytest.raises(RunError, match="not a number"):
        device.write(np.array([np.nan]))
    assert len(mock.writes) == 1


CAUSES = {
    "drop": "cannot read input registers 0 to 1 .* it dropped the connection",
    "exception": r"cannot read input registers 0 to 1 .* exception 4 \(server device failure\)",
    "nan": "input registers 0 to 1 .* hold nan",
    "read-only": r"cannot write holding registers 0 to 1 .* exception 2 \(illegal data address\)",
}
LISTENING = {"kind": "replay", "start": 8, "learner": "control-leak", "model_error": 0.01}


@pytest.mark.parametrize("fault", CAUSES)
def test_a_fault_loses_samples_and_one_that_lasts_is_named(mock, fault):
    ring = round_the_mock(mock, {"attacks": [LISTENING], "coding.kind": "keyed"}).step(3)
    mock.fault = fault
    ring.step(2)
    mock.fault = None
    ring.step(5)
    lost = [] if fault == "read-only" else [3, 4]
    assert np.flatnonzero(ring.column("missing")).tolist() == lost
    assert len(mock.writes) == 8  # none while it cannot be read
    assert ring.monitor.summary(over=True)["unread"] == len(lost)
    mock.fault = fault
    with pytest.raises(RunError, match=f"{CAUSES[fault]}.* for 5 s has failed"):
        ring.step(7)


def test_a_slow_device_is_not_waited_for(mock):
    mock.fault = "silent"
    with pytest.raises(RunError, match=r"no answer came within 0\.01 s"):
        round_the_mock(mock, {"modbus.timeout": 0.01}).device.read()


def test_a_dead_node_ends_the_run(mock):
    ring = round_the_mock(mock).step(3)
    ring.dead = "attacker"
    with pytest.raises(RunError, match="no command has come back for 5 s"):
        ring.step(7)
    assert len(mock.writes) == 3


def test_the_period_that_it_advises_leaves_time_for_the_write(mock, monkeypatch):
    monkeypatch.setattr(Device, "write_seconds", property(lambda _: 0.15, lambda *_: None), False)
    assert round_the_mock(mock).step(31).monitor.summary(over=True)["period_needed"] == 0.15
