"""Nothing given or sent to the attacker holds Σ, a key or the scenario's seed."""

import struct

import pytest

from launch.provisioning import default_addresses, provision
from protocol import bundle as bundles
from protocol import capture, plain, wire
from protocol.messages import Hello
from sigmaloop.base.keystream import derive, seed_key
from sigmaloop.scenario.scenario import experiment_of
from sigmaloop.simulation.assembly import prepared_code
from tests.rings import memory_ring, node_processes
from tests.support import PATIENCE, paper_scenario, rows_written, started, wait_until

SEED = 6_283_185_307_179_586_476
ATTACK = {"kind": "stealthy", "start": 10, "learner": "bilinear"}
CODINGS = [
    {"kind": "fixed", "matrix": [[0.71234567, 0.52345678], [-0.53456789, 0.74567891]]},
    {"kind": "givens", "period": 4, "actuator": {"kind": "keyed"}},
]


def scenario_with(coding, **attack):
    return paper_scenario(seed=SEED, steps=40, coding=coding, attacks=[ATTACK | attack])


def spellings(secret):
    if isinstance(secret, bytes):
        return [secret, secret.hex().encode()]
    binary = "d" if isinstance(secret, float) else "Q"
    return [repr(secret).encode(), *(struct.pack(order + binary, secret) for order in "<>")]


def secrets_of(scenario, provisioned=None):
    purposes = (
        "noise",
        "sensor code",
        "actuator code",
        "sensor faults",
        "actuator faults",
        "watermark",
    )
    found = [SEED, *(seed_key(SEED, purpose) for purpose in purposes)]
    code = prepared_code(experiment_of(scenario).estimator.link, [seed_key(SEED, "sensor code")])
    found += [
        entry for step in range(40) for entry in code.sigma(code.epoch(step)).ravel().tolist()
    ]
    for role in ("sensor", "actuator") if provisioned else ():
        key = provisioned[role].part["link_key"]
        found += [key, derive(key, "seal"), derive(key, "tick")]
    found += [each.curve.secret.encode() for each in (provisioned or {}).values() if each.curve]
    return [spelling for secret in found for spelling in spellings(secret)]


def leaks(data, secrets):
    return [secret for secret in secrets if secret in data]


@pytest.mark.parametrize("coding", CODINGS)
def test_the_attackers_bundle(coding):
    scenario = scenario_with(coding)
    provisioned = provision(scenario, default_addresses(), curve=True)
    secrets = secrets_of(scenario, provisioned)
    assert not leaks(bundles.to_json(provisioned["attacker"]).encode(), secrets)
    assert leaks(bundles.to_json(provisioned["sensor"]).encode(), secrets)  # the search does work


def test_the_attackers_bundle_does_not_depend_on_sigma():
    other = {"kind": "fixed", "matrix": [[2, 1], [0, 3]]}
    first, second = (
        provision(scenario_with(coding), default_addresses(), curve=True)["attacker"]
        for coding in (CODINGS[0], other)
    )
    assert plain.to_json(first.part) == plain.to_json(second.part)


def test_the_oracle_is_the_one_exception():
    scenario = scenario_with(CODINGS[1], learner="oracle")
    text = bundles.to_json(provision(scenario, default_addresses(), curve=True)["attacker"])
    given = [seed_key(SEED, f"{link} code").hex().encode() for link in ("sensor", "actuator")]
    assert leaks(text.encode(), secrets_of(scenario)) == given


@pytest.mark.parametrize("coding", CODINGS)
def test_every_frame_sent_to_the_attacker_and_the_seed_crosses_once(coding):
    scenario = scenario_with(coding)
    ring, heard = memory_ring(scenario), []
    ring.wake("plant", 0)
    while ring.frames:
        heard += [frame for role, frame in [ring.frames[0]] if role == "attacker"]
        ring.deliver(0)
    provisioned = {role: node.bundle for role, node in ring.nodes.items()}
    assert len(heard) == 2 * (2 + 40 + 1)
    assert not leaks(b"".join(heard), secrets_of(scenario, provisioned))
    messages = [wire.decode(frame) for frame in heard]
    sealed = [each for each in messages if "sensor seed" in getattr(each, "keying", ())]
    assert [type(each) for each in sealed] == [Hello]


@pytest.mark.slow
def test_the_real_process_has_no_secret_in_its_arguments_environment_or_traffic(tmp_path):
    scenario, out = scenario_with(CODINGS[1]).replace({"steps": 10**6}), tmp_path / "out"
    (tmp_path / "secret.toml").write_text(scenario.to_toml(), encoding="utf-8")
    with started("run", tmp_path / "secret.toml", "--out", out, "--capture") as run:
        wait_until(lambda: rows_written(out) > 40)
        attacker = node_processes(run)["attacker"]
        given = repr([attacker.cmdline(), attacker.environ(), attacker.open_files()])
        run.terminate()
        run.wait(PATIENCE)
    heard = [
        each.frame for each in capture.read(out / "links.pcap") if each.destination == "attacker"
    ]
    assert len(heard) > 80 and str(tmp_path) not in given
    assert not leaks(given.encode() + b"".join(heard), secrets_of(scenario))
