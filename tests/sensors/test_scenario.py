"""Reading [[sensors]]."""

from dataclasses import dataclass

import numpy as np
import pytest

from launch.provisioning import default_addresses, provision, roles_of
from protocol import bundle as bundles
from sigmaloop import Attack, InputError, Scenario
from sigmaloop.base.keystream import seed_key
from sigmaloop.scenario.scenario import table_of_scenario
from tests.sensors.loops import AEAD, devices, four_outputs, vehicle
from tests.support import by_formula, frames

ON = {"kind": "bias"}


@pytest.mark.parametrize(
    ("tables", "key", "words"),
    [
        ({"sensors": devices([0, 1], [1, 2])}, "sensors.1.outputs", "in 'a' too"),
        ({"sensors": devices([0], [2])}, "sensors", "output 1 .* in no device"),
        ({"sensors": devices([0, 0], [1, 2])}, "sensors.0.outputs", "twice"),
        ({"sensors": devices([0, 1], [2, 3])}, "sensors.1.outputs", "0 to 2"),
        ({"sensors": devices([0, 1], ["height"])}, "sensors.1.outputs", "no output 'height'"),
        ({"sensors": devices([0, 1], [2], name=["a", "A"])}, "sensors.1.name", "another device"),
        ({"sensors": devices([0, 1], [2], name=["a", "../b"])}, "sensors.1.name", "process"),
        ({"sensors": devices([0, 1], [2], name=["a", "command"])}, "sensors.1.name", "trace"),
        ({"sensors": devices([0, 1], [2], link=[None, {"loss": 2}])}, "sensors.1.link.loss", ""),
        ({"attacker": {"owns": ["d"]}}, "attacker.owns", "no device 'd'"),
        ({"attacks": [ON | {"sensors": ["d"]}]}, "attacks.0.sensors", "no device 'd'"),
        ({"attacks": [ON | {"sensors": []}]}, "attacks.0.sensors", "one or more"),
        ({"attacks": [ON | {"sensors": "a", "link": "actuator"}]}, "attacks.0.sensors", "actuator"),
        ({"attacks": [ON | {"sensors": "a", "channels": [2]}]}, "attacks.0.channels", "only"),
        ({"coding": {"kind": "fixed", "matrix": np.tri(3)}}, "coding.matrix", "mixes"),
    ],
)
def test_bad_input_is_refused_in_one_sentence(tables, key, words):
    with pytest.raises(InputError, match=words or None) as raised:
        vehicle(**tables)
    assert raised.value.key == key
    assert ". " not in raised.value.problem


def test_there_may_be_64_devices():
    def of(count):
        alone = [{"name": f"s{each}", "outputs": [each]} for each in range(count)]
        return Scenario(plant={"A": 0.5, "B": 1, "C": [[1]] * count}, sensors=alone)

    assert len(roles_of(of(64))) == 69
    with pytest.raises(InputError, match="limit of 64"):
        of(65)


def test_a_saved_scenario_runs_the_same(tmp_path):
    scenario = four_outputs(
        sensors=devices([0, 2], [3, 1], coding=[{"period": 3}, None], link=[None, {"loss": 0.2}]),
        coding={"kind": "givens", "period": 7}, attacker={"owns": "a"}, steps=20,
        attacks=[ON | {"sensors": ["a", "b"], "value": 0.1}],
    )  # fmt: skip
    (tmp_path / "saved.toml").write_text(scenario.to_toml())
    again = Scenario.load(tmp_path / "saved.toml")
    np.testing.assert_array_equal(frames(again, [1])["x"], frames(scenario, [1])["x"])


def test_names_do_for_numbers():
    named = devices(["wheel speed", "radar speed"], ["position"])
    attack = {"kind": "zero-alarm", "channels": ["position"], "state": "position"}
    table = table_of_scenario(vehicle(sensors=named, attacks=[attack]))
    assert [each["outputs"] for each in table["sensors"]] == [[0, 1], [2]]
    assert (table["attacks"][0]["channels"], table["attacks"][0]["state"]) == ([2], 1)


def test_designed_takes_its_blocks_from_the_devices():
    designed = by_formula(four_outputs(coding={"kind": "designed"}))
    by_hand = four_outputs(sensors=[], coding={"kind": "designed", "blocks": [[0, 2], [3, 1]]})
    np.testing.assert_allclose(designed.sigma, by_formula(by_hand).sigma, atol=1e-12)
    assert designed.margin > 0.9


def test_each_bundle_has_only_its_own_keys_and_the_attackers_only_the_stolen_one():
    scenario = vehicle(coding=AEAD, attacker={"owns": ["b"]}, attacks=[ON | {"sensors": ["b"]}])
    provisioned = provision(scenario, default_addresses(roles=roles_of(scenario)), curve=True)
    texts = {role: bundles.to_json(each) for role, each in provisioned.items()}
    for role in ("sensor-a", "sensor-b", "sensor-c"):
        seed, key = seed_key(1, f"{role} code").hex(), provisioned[role].part["link_key"].hex()
        knowing = {role, "attacker"} if role == "sensor-b" else {role}
        assert {each for each, text in texts.items() if seed in text} == knowing
        assert {each for each, text in texts.items() if key in text} == {role, "estimator"}


def test_a_plug_in_keeps_a_key_of_its_own_called_sensors():
    @dataclass(kw_only=True)
    class Counted(Attack):
        kind = "counted"
        sensors: int = 1

        def tamper(self, tap):
            return tap.values + self.sensors

    own = Scenario(
        plant="miao", steps=3, attacks=[{"kind": "counted", "sensors": 7}], plugins=[Counted]
    )
    bias = Scenario(plant="miao", steps=3, attacks=[ON | {"value": 7}])
    np.testing.assert_array_equal(frames(own, [1])["z"], frames(bias, [1])["z"])
