"""Splitting a scenario into a bundle for each role, holding only what its role may know."""

import secrets
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import zmq

from protocol import bundle as bundles
from protocol import plain
from protocol.addresses import Address
from protocol.bundle import Bundle, Curve
from protocol.messages import ATTACKED, ROLES, SENDS_TO, Role, program_of, with_sensors
from protocol.parts import (
    ActuatorPart,
    AttackerPart,
    EstimatorPart,
    Leak,
    MonitorPart,
    PlantPart,
    SensorPart,
)
from sigmaloop.base.errors import ArgumentError, InputError
from sigmaloop.base.folders import check_only_data
from sigmaloop.base.keystream import KEY_BYTES, seed_key
from sigmaloop.plugins.registry import declares
from sigmaloop.scenario.scenario import Scenario, experiment_of, seed_was_drawn
from sigmaloop.spec.experiment import Clock, sensor_role

FIRST_PORT = 5600


def roles_of(scenario: Scenario) -> list[Role]:
    return with_sensors(ROLES, [each.role for each in experiment_of(scenario).estimator.sensors])


def default_addresses(
    first_port: int = FIRST_PORT, roles: Sequence[Role] = ROLES
) -> dict[Role, Address]:
    """The six roles keep their ports. Named devices take the next ones."""
    order = [*ROLES, *(role for role in roles if role not in ROLES)]
    return {role: Address("127.0.0.1", first_port + order.index(role)) for role in roles}


def provision(
    scenario: Scenario,
    addresses: Mapping[Role, Address],
    *,
    curve: bool,
    capture: bool = False,
    clock: Clock | None = None,
) -> dict[Role, Bundle]:
    """Link keys, CURVE keys and the session are fresh. What shapes the trace is from the seed."""
    experiment, session = experiment_of(scenario), secrets.token_bytes(8)
    clock = clock or experiment.clock
    sensors = [each.role for each in experiment.estimator.sensors]
    peers = {role: with_sensors(SENDS_TO[program_of(role)], sensors) for role in roles_of(scenario)}
    curves = _curves(peers) if curve else {}
    try:
        parts = {role: plain.dump(part) for role, part in _parts(scenario, clock).items()}
    except TypeError as error:
        raise ArgumentError(
            "plugins", f"what `settle` keeps must reach the nodes, but {error}."
        ) from None
    return {
        role: Bundle(
            format=bundles.FORMAT,
            role=role,
            session=session,
            steps=experiment.steps,
            clock=clock,
            listen=str(_listening(addresses[role])),
            peers={peer: str(addresses[peer]) for peer in peers[role]},
            curve=curves.get(role),
            capture=capture,
            part=parts[role],
        )
        for role in peers
    }


def reuse_warning(scenario: Scenario) -> str | None:
    """Keys follow from the seed, so provisioning a given seed twice repeats them."""
    links = experiment_of(scenario).links.values()
    kinds = {link.code.kind for link in links if declares(link.code, "one-time")}
    if not kinds or seed_was_drawn(scenario):
        return None
    return (
        f"seed: every run with seed {scenario.seed} repeats the key stream of "
        f"{' and '.join(sorted(kinds))}, so whoever hears two of them can read and forge packets. "
        "That makes an experiment repeatable; against a real attacker, omit the seed."
    )


def write_bundles(provisioned: Mapping[Role, Bundle], folder: Path, *, force: bool) -> None:
    check_only_data(folder, [f"{role}/{bundles.FILE_NAME}" for role in provisioned])
    try:
        if not force and any((folder / role / bundles.FILE_NAME).exists() for role in provisioned):
            raise InputError(
                "--out", f"{folder} already holds bundles; choose another folder, or add --force."
            )
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        for role, bundle in provisioned.items():
            bundles.write(bundle, folder / role)
    except OSError as error:
        raise InputError(
            "--out", f"cannot write to {folder} ({error.strerror}); choose another folder."
        ) from None


def _parts(scenario: Scenario, clock: Clock) -> dict[Role, object]:
    experiment, plant = replace(experiment_of(scenario), clock=clock), scenario.plant
    estimator, actuator = experiment.estimator, experiment.estimator.actuator
    link_keys = {link: secrets.token_bytes(KEY_BYTES) for link in experiment.links}

    def key(purpose: str) -> bytes:
        return seed_key(experiment.seed, purpose)

    leaks = {
        name: Leak(name, each.code, key(f"{name} code")) for name, each in experiment.links.items()
    }
    owned = [
        sensor_role(each.name) for each in experiment.attacker.sensor_scheme.devices if each.owned
    ]
    purposes = ["watermark", *(f"{link} faults" for link in link_keys)]
    purposes += ["absent channels"] * bool(
        (devices := estimator.devices) or estimator.own_estimator
    )
    return {
        "plant": PlantPart(
            experiment.model, experiment.x0, key("noise"), actuator.on_missing, experiment.truth,
            actuator.first_input, experiment.modbus, experiment.shutdown,
            {each.role: list(each.outputs) for each in devices} or None,
        ),
        **{
            each.role: SensorPart(each.link, link_keys[each.role], leaks[each.role].seed)
            for each in estimator.sensors
        },
        "attacker": AttackerPart(
            experiment.attacker, key("attacker"),
            tuple(leaks.values()) if experiment.attacker.has_oracle else (),
            tuple(leaks[role] for role in owned),
        ),
        "estimator": EstimatorPart(
            estimator, b"" if devices else link_keys["sensor"], link_keys["actuator"],
            key("actuator code"), {each: key(each) for each in purposes},
            {each.role: link_keys[each.role] for each in devices} or None,
        ),
        "actuator": ActuatorPart(actuator, link_keys["actuator"], key("actuator faults"), plant.p),
        "monitor": MonitorPart(
            experiment, scenario.to_toml(), scenario.title,
            list(plant.states), list(plant.inputs), list(plant.outputs),
        ),
    }  # fmt: skip


def _listening(address: Address) -> Address:
    """The name by which others know a host need not be one that the host can bind."""
    return address if address.is_loopback else address._replace(host="0.0.0.0")


def _curves(peers: Mapping[Role, Sequence[Role]]) -> dict[Role, Curve]:
    trusted = [role for role in peers if role != "attacker"]
    pairs = {role: [key.decode() for key in zmq.curve_keypair()] for role in trusted}
    return {
        role: Curve(
            public=public,
            secret=secret,
            servers={peer: pairs[peer][0] for peer in peers[role] if peer not in ATTACKED},
            clients=[pairs[peer][0] for peer in trusted if role in peers[peer]],
        )
        for role, (public, secret) in pairs.items()
    }
