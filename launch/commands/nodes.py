"""`sigmaloop provision` and `sigmaloop node`."""

import shlex
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated

import typer

from launch.commands import common
from protocol.addresses import Address
from protocol.messages import ROLES, Role, program_of
from sigmaloop.base.errors import InputError, suggest


def provision(
    scenario: common.ScenarioArgument,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Gets a folder for each role.")],
    addresses: Annotated[
        list[str] | None,
        typer.Option("--address", metavar="ROLE=HOST[:PORT]", help="Where the others find a role."),
    ] = None,
    first_port: Annotated[
        int, typer.Option(metavar="PORT", min=1, max=65_530, help="The first of those in a row.")
    ] = 5600,
    seed: common.SeedOption = None,
    assignments: common.SetOption = None,
    plugins: common.PluginOption = None,
    capture: common.CaptureOption = False,
    force: common.ForceOption = False,
) -> None:
    """Write each role's bundle, holding fresh keys and only what that role may know."""
    from launch import provisioning

    loaded = common.load_scenario(scenario, assignments, seed, plugins)
    defaults = provisioning.default_addresses(first_port, provisioning.roles_of(loaded))
    if (last := max(each.port for each in defaults.values())) >= 2**16:
        raise InputError("--first-port", f"the devices would need ports up to {last}; lower it.")
    where = _addresses(defaults, addresses or ())
    bundles = provisioning.provision(loaded, where, curve=True, capture=capture)
    provisioning.write_bundles(bundles, out, force=force)
    if warning := provisioning.reuse_warning(loaded):
        common.say(f"warning: {warning}")
    for role in where:
        common.show(
            f"sigmaloop node {role} --bundle {shlex.quote(str(out / role))}  # {where[role]}"
        )


def node(
    context: typer.Context,
    role: Annotated[
        str, typer.Argument(metavar="ROLE", help=f"One of {', '.join(ROLES)}, or sensor-NAME.")
    ],
) -> None:
    """Run one role from its bundle. `sigmaloop node ROLE --help` lists that role's options."""
    from nodes.monitor.main import main as run_monitor
    from nodes.runtime.main import main as run_node

    if role in ("--help", "-h"):
        common.show(context.get_help())
        return
    known = role if program_of(role) != role else _role(role, ROLES, "ROLE")
    program = f"sigmaloop node {role}"
    if known == "monitor":
        run_monitor(context.args, program)
    run_node(known, context.args, program)


def _addresses(defaults: Mapping[Role, Address], given: Sequence[str]) -> dict[Role, Address]:
    where = dict(defaults)
    for text in given:
        name, _, address = text.partition("=")
        if not address.strip():
            raise InputError(
                "--address", f"'{text}' is not ROLE=HOST[:PORT]; try --address sensor=lab2:5601."
            )
        role = _role(name, list(where), "--address")
        where[role] = Address.parse(address, f"--address {role}", where[role])
        if where[role].host == "0.0.0.0":
            raise InputError(
                f"--address {role}",
                f"no node can connect to '{address}'; give the name or address of the role's host.",
            )
    if len(set(where.values())) < len(where):
        raise InputError("--address", "two roles have the same address; give each its own port.")
    if len({address.is_loopback for address in where.values()}) > 1:
        local = ", ".join(role for role, address in where.items() if address.is_loopback)
        common.say(f"warning: other hosts cannot reach the roles left on loopback: {local}.")
    return where


def _role(name: str, roles: Sequence[Role], key: str) -> Role:
    for role in roles:
        if role.lower() == name.lower():
            return role
    raise InputError(key, f"there is no role '{name}'; {suggest(name, roles)}")
