"""What each container can reach and read. Every probe aims at this project's own containers."""

import json
import re

import pytest

from launch.provisioning import default_addresses
from protocol.messages import ROLES
from tests.compose.project import USER, docker
from tests.support import rows_written

pytestmark = pytest.mark.docker

SERVICES = (*ROLES, "results")
NEIGHBOURS = {
    "plant": {"sensor", "actuator", "monitor"},
    "sensor": {"plant", "attacker", "monitor"},
    "attacker": {"sensor", "estimator", "actuator"},
    "estimator": {"attacker", "monitor"},
    "actuator": {"attacker", "plant", "monitor"},
}

# A closed port answers with a refusal, which shows a route as well as an open one does.
PROBE = """
import json, socket, sys
from concurrent.futures import ThreadPoolExecutor

def answer(target):
    try:
        socket.create_connection(tuple(target), timeout=5).close()
    except ConnectionRefusedError:
        return "closed"
    except OSError:
        return None
    return "open"

print(json.dumps(list(ThreadPoolExecutor(32).map(answer, json.loads(sys.argv[1])))))
"""
FIND = """
import json, os
print(json.dumps([
    f"{folder}/{name}"
    for top in os.listdir("/") if top not in ("proc", "sys", "dev")
    for folder, _, names in os.walk(f"/{top}")
    for name in names if name in ("bundle.json", "trace.csv", "summary.json", "scenario.toml")
]))
"""


@pytest.fixture(scope="module")
def running(clone):
    scenario = 'steps = 100000\nplant = { name = "miao" }\nclock = { period = 0.1, timeout = 120 }'
    (clone.folder / "isolation.toml").write_text(scenario)
    try:
        folder = clone.up("isolation.toml")
        clone.wait_until(lambda: rows_written(folder))
        yield clone
    finally:
        clone.compose("down")


def addresses_of(project, role):
    networks = project.inspect(role)["NetworkSettings"]["Networks"]
    return [network["IPAddress"] for network in networks.values()]


def probe(project, source, targets):
    return project.python(source, PROBE, json.dumps(targets))


@pytest.mark.parametrize("source", NEIGHBOURS)
def test_a_role_has_a_route_to_its_neighbours_only(running, source):
    others = [role for role in ROLES if role != source]
    targets = [(role, host) for role in others for host in addresses_of(running, role)]
    ports = {role: address.port for role, address in default_addresses().items()}
    answers = probe(running, source, [(host, ports[role]) for role, host in targets])
    reached = {role for (role, _), answer in zip(targets, answers, strict=True) if answer}
    assert reached == NEIGHBOURS[source]


def test_the_page_is_for_the_host_s_loopback_and_not_for_the_attacker(running):
    assert "<html" in running.page()
    targets = [(host, running.port) for host in addresses_of(running, "monitor")]
    assert "open" in probe(running, "plant", targets)  # so the probe can tell
    assert not any(probe(running, "attacker", targets))
    published = [
        (service, binding["HostIp"])
        for service in SERVICES
        for bindings in running.inspect(service)["NetworkSettings"]["Ports"].values()
        for binding in bindings or ()
    ]
    assert published == [("monitor", "127.0.0.1")]


@pytest.mark.parametrize("role", NEIGHBOURS)
def test_a_role_has_no_way_out_and_forwards_nothing(running, role):
    for name in running.inspect(role)["NetworkSettings"]["Networks"]:
        assert json.loads(docker("network", "inspect", name).stdout)[0]["Internal"]
    setting = "/proc/sys/net/ipv4/ip_forward"
    assert docker("exec", running.container(role), "cat", setting).stdout.strip() == "0"


@pytest.mark.parametrize("role", ROLES)
def test_a_role_sees_its_own_bundle_and_no_records(running, role):
    found = set(running.python(role, FIND))
    records = {path for path in found if path.startswith("/records/")}
    assert found - records == {f"/bundles/{role}/bundle.json"}
    assert bool(records) == (role == "monitor")
    assert all(mount["Type"] == "volume" for mount in running.inspect(role)["Mounts"])


def test_the_image_holds_no_key(running):
    line = ["run", "--rm", "--network=none", "--user=0", running.image, "python", "-c", FIND]
    assert json.loads(docker(*line).stdout) == []


@pytest.mark.parametrize("service", [*SERVICES, "provision"])
def test_a_container_is_confined(running, service):
    container = running.inspect(service)
    host = container["HostConfig"]
    assert not host["CapAdd"] and not host["Privileged"]
    assert host["ReadonlyRootfs"] and host["Memory"] > 0
    assert host["SecurityOpt"] == ["no-new-privileges:true"]
    if service != "results":
        assert (container["Config"]["User"], host["CapDrop"]) == ("10001:10001", ["ALL"])
    if service not in ROLES:
        assert host["NetworkMode"] == "none"


@pytest.mark.parametrize("service", SERVICES)
def test_a_service_runs_healthy_as_non_root_without_capabilities(running, service):
    running.wait_until(lambda: running.inspect(service)["State"]["Health"]["Status"] == "healthy")
    text = docker("exec", running.container(service), "cat", "/proc/1/status").stdout
    status = dict(re.findall(r"(\w+):\s+(.*)", text))
    assert set(status["Uid"].split()) == {str(USER[0] if service == "results" else 10001)}
    assert int(status["CapPrm"], 16) == int(status["CapEff"], 16) == 0
    chown_setgid_setuid = 0b1100_0001
    assert int(status["CapBnd"], 16) == (chown_setgid_setuid if service == "results" else 0)
