"""A man in the middle of your own, written from docs/protocol.md with only pyzmq and msgpack.

Start it in place of `sigmaloop node attacker`:

    python examples/attacker.py --bundle bundles/attacker
    python examples/attacker.py --listen 127.0.0.1:5602 \\
        --estimator 127.0.0.1:5603 --actuator 127.0.0.1:5604

From step --start on, it adds --bias to the first number of every measurement. Change `tamper`.
"""

import argparse
import json
import struct
import sys
from pathlib import Path
from typing import Any

import msgpack
import zmq

RECEIVER = {"sensor": "estimator", "estimator": "actuator"}  # by a message's origin, less any -NAME
FIELDS = {"hello": 7, "envelope": 7, "end": 4}


def tamper(values: list[float], bias: float) -> list[float]:
    """What the estimator gets in place of the sensor's coded measurement."""
    return [values[0] + bias, *values[1:]]


def rewrite(packet: bytes, bias: float) -> bytes:
    step, payload = msgpack.unpackb(packet)
    doubles = struct.Struct(f"<{len(payload) // 8}d")
    return msgpack.packb([step, doubles.pack(*tamper(list(doubles.unpack(payload)), bias))])


def attack(envelope: list[Any], start: int, bias: float) -> list[Any]:
    """Only the packets and the note are ours; a change to any other field stops the ring."""
    kind, origin, step, tick, packets, keying, note = envelope
    if step >= start and origin.startswith("sensor"):
        packets = [rewrite(packet, bias) for packet in packets]
    elif step >= start:
        note = {"attacked": True}
    return [kind, origin, step, tick, packets, keying, note]


def relay(inbox: zmq.Socket, outboxes: dict[str, zmq.Socket], start: int, bias: float) -> None:
    while True:
        try:
            message = msgpack.unpackb(inbox.recv())
            kind, receiver = message[0], RECEIVER[str(message[1]).partition("-")[0]]
            if len(message) != FIELDS[kind]:
                continue
            if kind == "envelope":
                message = attack(message, start, bias)
        except (ValueError, TypeError, LookupError, struct.error):
            continue  # the port is open to anyone
        try:
            outboxes[receiver].send(msgpack.packb(message), zmq.DONTWAIT)
        except zmq.Again:
            continue  # not up yet, or restarting; the plant repeats its hello
        if (kind, receiver) == ("end", "actuator"):
            return


def read_options() -> tuple[argparse.Namespace, dict[str, str]]:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--bundle", type=Path, metavar="DIR/attacker", help="for the addresses")
    addresses = {"listen": 5602, "estimator": 5603, "actuator": 5604}
    for name in addresses:
        parser.add_argument(f"--{name}", metavar="HOST:PORT")
    parser.add_argument("--start", type=int, default=50, help="the first step (default: 50)")
    parser.add_argument("--bias", type=float, default=10.0, help="what to add (default: 10)")
    options = parser.parse_args()

    known = {name: f"127.0.0.1:{port}" for name, port in addresses.items()}
    if options.bundle:
        try:
            bundle = json.loads((options.bundle / "bundle.json").read_text())
            known = {"listen": bundle["listen"], **bundle["peers"]}
        except (OSError, ValueError, KeyError) as error:
            parser.error(f"--bundle: {error}")
        if known.keys() != addresses.keys():
            parser.error("--bundle: this is not the attacker's bundle")
    chosen = {name: getattr(options, name) or address for name, address in known.items()}
    return options, {name: f"tcp://{text.removeprefix('tcp://')}" for name, text in chosen.items()}


def main() -> None:
    options, addresses = read_options()
    with zmq.Context() as context:
        inbox = context.socket(zmq.PULL)
        outboxes = {role: context.socket(zmq.PUSH) for role in RECEIVER.values()}
        try:
            inbox.bind(addresses["listen"])
            for role, outbox in outboxes.items():
                outbox.immediate = True  # queue nothing for an absent node, to arrive stale
                outbox.connect(addresses[role])
            print(f"attacker: listening on {addresses['listen']}", file=sys.stderr, flush=True)
            relay(inbox, outboxes, options.start, options.bias)
        except zmq.ZMQError as error:
            sys.exit(f"attacker: error: {error}")
        finally:
            context.destroy(linger=5000)  # milliseconds for the last message to leave


if __name__ == "__main__":
    main()
