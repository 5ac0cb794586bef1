"""Bytes on the wire and processor time a packet, for each code side by side.

    python benchmarks/codes.py

The time is for one trial: encoding at the sender plus decoding at the receiver, each with a code
object of its own, so that both pay for drawing Σ as two processes would.
"""

import argparse
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from threadpoolctl import threadpool_limits

from protocol import wire
from sigmaloop import Scenario
from sigmaloop.scenario.scenario import experiment_of
from sigmaloop.simulation.assembly import prepared_code

KEY = bytes(range(32))
TYPICAL_STEP = 1000  # the step's own encoding takes 1 to 5 bytes
RoundTrip = Callable[[int], object]
Case = tuple[RoundTrip, int, int | None]  # with the bytes of the payload and of the packet


def code_case(plant: str, coding: dict[str, Any]) -> Case:
    link = experiment_of(Scenario(plant={"name": plant}, coding=coding, seed=1)).estimator.link
    sender, receiver = prepared_code(link, [KEY]), prepared_code(link, [KEY])
    signal = np.arange(1.0, link.width + 1)[None]

    def round_trip(step: int) -> Any:
        return receiver.decode(step, sender.encode(step, signal))

    np.testing.assert_allclose(round_trip(0), signal, atol=1e-9)
    payload = sender.encode(TYPICAL_STEP, signal)
    return round_trip, payload.nbytes, len(wire.PacketFormat(0).encode(TYPICAL_STEP, payload))


def bare_product(sigma: np.ndarray) -> Case:
    inverse, y = np.linalg.inv(sigma), np.ones(len(sigma))
    return lambda step: inverse @ (sigma @ y), y.nbytes, None


def bare_aes_gcm(width: int) -> Case:
    cipher, plain = AESGCM(KEY), np.ones(width).tobytes()

    def round_trip(step: int) -> bytes:
        nonce = step.to_bytes(12, "little")
        return cipher.decrypt(nonce, cipher.encrypt(nonce, plain, None), None)

    return round_trip, len(cipher.encrypt(bytes(12), plain, None)), None


def cases(plant: str) -> dict[str, Case]:
    width = experiment_of(Scenario(plant={"name": plant}, seed=1)).model.p
    sigma = np.eye(width) + 0.5 * np.eye(width, k=1)
    codings: dict[str, dict[str, Any]] = {
        "`none`": {"kind": "none"},
        "`fixed`": {"kind": "fixed", "matrix": sigma},
        "`givens`, period 100": {"kind": "givens", "period": 100},
        "`givens`, period 1": {"kind": "givens", "period": 1},
        "`keyed`": {"kind": "keyed"},
        "`aead`": {"kind": "aead"},
    }
    references = {"bare `Σ @ y`": bare_product(sigma), "bare AES-GCM": bare_aes_gcm(width)}
    return {name: code_case(plant, coding) for name, coding in codings.items()} | references


def microseconds(round_trip: RoundTrip, steps: range) -> float:
    began = time.process_time()
    for step in steps:
        round_trip(step)
    return 1e6 * (time.process_time() - began) / len(steps)


def report(plant: str, packets: int, rounds: int) -> None:
    table = cases(plant)
    times: dict[str, list[float]] = {name: [] for name in table}
    # The codes take turns, so that a slow spell of the machine falls on all of them.
    for first in range(0, rounds * packets, packets):
        for name, (round_trip, _, _) in table.items():
            times[name].append(microseconds(round_trip, range(first, first + packets)))
    print(f"\n{plant}\n\n| code | payload bytes | packet bytes | median µs | range |")
    print("|---|---|---|---|---|")
    for name, (_, payload, packet) in table.items():
        low, median, high = np.quantile(times[name], [0, 0.5, 1])
        print(f"| {name} | {payload} | {packet or ''} | {median:.1f} | {low:.1f}–{high:.1f} |")


def main() -> None:
    parser = argparse.ArgumentParser(description="Bytes and time a packet, for each code.")
    parser.add_argument("plants", nargs="*", default=["miao", "grid-39"])
    parser.add_argument("--packets", type=int, default=25_600, help="in each round")
    parser.add_argument("--rounds", type=int, default=5)
    arguments = parser.parse_args()
    with threadpool_limits(1):
        for plant in arguments.plants:
            report(plant, arguments.packets, arguments.rounds)


if __name__ == "__main__":
    main()
