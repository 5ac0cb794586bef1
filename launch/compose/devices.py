"""Prints what a scenario's [[sensors]] add to docker-compose.yml: a service and a volume each."""

import json
from collections.abc import Sequence

from launch.commands import common
from launch.compose import volumes
from launch.compose.provision import find_scenario, serve_request
from launch.provisioning import roles_of
from protocol.messages import ROLES, Role
from sigmaloop.spec.component import Table


def override(roles: Sequence[Role]) -> Table:
    """A device's volume is mounted where the one sensor's is, so it gets that folder's owner."""
    devices = [role for role in roles if role not in ROLES]
    services: Table = {
        role: {
            "extends": {"file": "docker-compose.yml", "service": "sensor"},
            "volumes": [f"{role}:{volumes.BUNDLES}/sensor:ro"],
        }
        for role in devices
    }
    services["provision"] = {"volumes": [f"{role}:{volumes.BUNDLES}/{role}" for role in devices]}
    if "sensor" not in roles:
        services["sensor"] = {"profiles": ["one-sensor"]}
    return {"services": services, "volumes": {role: {} for role in devices}}


def _print_override(given: str, assignments: Sequence[str]) -> None:
    path = find_scenario(given, volumes.SCENARIO)
    scenario = common.load_scenario(str(path), assignments, None, None)
    print(json.dumps(override(roles_of(scenario)), indent=2))


if __name__ == "__main__":
    serve_request(_print_override)
