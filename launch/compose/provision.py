"""The one-shot service that every `docker compose up` starts with: fresh bundles for the roles."""

import argparse
import hashlib
import os
import re
import sys
from collections.abc import Callable, Sequence
from pathlib import Path, PurePosixPath

from launch import provisioning
from launch.commands import common
from launch.compose import volumes
from launch.compose.rig import for_the_rig
from launch.engines.supervisor import watchable_clock
from nodes.runtime.flags import with_flags
from protocol.addresses import Address
from protocol.messages import ROLES
from sigmaloop.base.errors import InputError
from sigmaloop.base.text import read_bytes
from sigmaloop.scenario.files import built_in_scenarios, locate
from sigmaloop.scenario.scenario import experiment_of
from sigmaloop.spec.tables import match

VARIABLE, OVERRIDES = "SIGMALOOP_SCENARIO", "SIGMALOOP_SET"

_LONGEST_SHOW = 120.0  # seconds; a run of many steps goes faster


def find_scenario(given: str, folder: Path) -> Path:
    """`given` is as the user typed it on the host, and `folder` is its parent, mounted here."""
    name = PurePosixPath(given.replace("\\", "/")).name
    bare, built_in = name == given, built_in_scenarios()
    try:
        if bare or (folder / name).exists():
            return locate(name, folder)
    except PermissionError:
        if bare and match(name, built_in) in built_in:
            return built_in[match(name, built_in)]
        raise InputError(
            VARIABLE,
            f"the folder of '{given}' is private, and the containers do not run as you; "
            "open it with `chmod o+rx`, or copy the scenario and its plant files into the clone.",
        ) from None
    raise InputError(VARIABLE, f"there is no file '{given}'; check its name and folder.")


def read_assignments(text: str) -> list[str]:
    """KEY=VALUE words, with or without the `--set` and the quotes of a command line.

    A shell has taken one layer of quotes already, so spaces in brackets need none.
    """
    words, depth = [""], 0
    for piece in re.findall(r"""\s+|"[^"]*"|'[^']*'|.""", text):
        depth += (piece in ("[", "{")) - (piece in ("]", "}"))
        if piece.isspace() and depth <= 0:
            words.append("")
        else:
            words[-1] += piece
    words = [word.removeprefix("--set=") for word in words if word not in ("", "--set", "--set=")]
    return [word[1:-1] if word[0] == word[-1] in "'\"" else word for word in words]


def provision(given: str, assignments: Sequence[str] = ()) -> None:
    path = find_scenario(given, volumes.SCENARIO)
    asked = os.fsencode("\0".join([given, *assignments]))
    request = hashlib.sha256(asked + read_bytes(path, VARIABLE)).hexdigest()
    current, on_rig = volumes.read_ticket("plant"), volumes.is_running("rig")
    # `docker compose start sensor` runs this service too, and must not end the run that it joins.
    if current and current[1:] == (request, on_rig) and volumes.is_running("plant"):
        common.say("provision: this scenario is still running, so it keeps its keys")
        return
    scenario = common.load_scenario(str(path), assignments, None, None)
    if warning := provisioning.reuse_warning(scenario):
        common.say(f"provision: warning: {warning}")
    roles = provisioning.roles_of(scenario)
    if not all((volumes.BUNDLES / role).is_dir() for role in set(roles) - set(ROLES)):
        raise InputError(
            VARIABLE,
            "each of its [[sensors]] needs a container, which plain `docker compose up` lacks; "
            f"run `make compose SCENARIO={given}`.",
        )
    addresses = {
        role: Address(role, address.port)
        for role, address in provisioning.default_addresses(roles=roles).items()
    }
    clock = watchable_clock(scenario, _LONGEST_SHOW)
    if on_rig:
        scenario = for_the_rig(scenario, clock)
        clock = experiment_of(scenario).clock
        volumes.withdraw_ticket("rig")
    bundles = provisioning.provision(scenario, addresses, curve=True, clock=clock)
    for role in {*ROLES, *roles}:
        volumes.withdraw_ticket(role)
    provisioning.write_bundles(bundles, volumes.BUNDLES, force=True)
    session = bundles["plant"].session.hex()
    if on_rig:
        volumes.write_whole(volumes.RIG_SCENARIO, scenario.to_toml())
        volumes.issue_ticket("rig", volumes.Ticket(session))
    plants, others = volumes.Ticket(session, request, on_rig), volumes.Ticket(session)
    for role in roles:
        volumes.issue_ticket(role, plants if role == "plant" else others)
    common.say(
        f"provision: fresh keys for {scenario.title!r}: {scenario.steps} steps, "
        f"{clock.period:g} s a step, seed {scenario.seed}"
    )


def serve_request(act: Callable[[str, Sequence[str]], None]) -> None:
    """Call it with the scenario and the assignments that Compose was given."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenario")
    given = parser.parse_args().scenario
    try:
        act(given, read_assignments(os.environ.get(OVERRIDES, "")))
    except InputError as error:
        common.say("provision: error: " + with_flags(error).replace("--set:", f"{OVERRIDES}:"))
        if str(volumes.SCENARIO) + "/" in str(error):
            common.say(
                f"provision: {volumes.SCENARIO} is the folder of '{given}'. No other is visible "
                "here, and its files must be readable by all."
            )
        sys.exit(2)


if __name__ == "__main__":
    serve_request(provision)
