"""What several devices cost: python benchmarks/sensors.py [ring|certificate|analysis]"""

import multiprocessing
import statistics
import sys
import time
from timeit import timeit

import msgpack
import numpy as np
import zmq

import sigmaloop
from sigmaloop import Scenario
from sigmaloop.analysis.holdings import holdings_of
from sigmaloop.scenario.scenario import experiment_of
from sigmaloop.theory.holding.certificate import certify
from sigmaloop.theory.holding.loop import held_loop

SENDERS, STEPS, ROUNDS = 8, 3000, 5
# For each process: those that it sends to, and how many messages it waits for before it does.
PLANT, ATTACKER, ESTIMATOR, ACTUATOR, MONITOR = range(SENDERS, SENDERS + 5)
RING = {
    **dict.fromkeys(range(SENDERS), ([ATTACKER], 1)),
    PLANT: (list(range(SENDERS)), 1),
    ATTACKER: ([ESTIMATOR] * SENDERS, SENDERS),
    ESTIMATOR: ([ACTUATOR], SENDERS),
    ACTUATOR: ([MONITOR], 1),
    MONITOR: ([PLANT], 1),  # it stands for the command's hop through the attacker
}


def bare_node(index, ports, ready, result):
    context, (peers, awaited) = zmq.Context(), RING[index]
    inbox, outboxes = context.socket(zmq.PULL), {each: context.socket(zmq.PUSH) for each in peers}
    ports[index] = inbox.bind_to_random_port("tcp://127.0.0.1")
    ready.wait()
    for peer, outbox in outboxes.items():
        outbox.connect(f"tcp://127.0.0.1:{ports[peer]}")
    pack, unpack, message = msgpack.Packer().pack, msgpack.unpackb, [0, bytes(8)]
    for lap in range(STEPS + 1):
        for _ in range(awaited if lap or index != PLANT else 0):
            message = unpack(inbox.recv())
        for peer in peers:
            outboxes[peer].send(pack(message))
        if lap == 1:  # the first made the connections
            began = time.perf_counter()
    if index == PLANT:
        result.value = (STEPS - 1) / (time.perf_counter() - began)
        inbox.recv()
    context.destroy(linger=1000)


def bare_ring():
    spawn = multiprocessing.get_context("spawn")
    shared = spawn.Array("i", len(RING)), spawn.Barrier(len(RING)), spawn.Value("d")
    nodes = [spawn.Process(target=bare_node, args=(each, *shared), daemon=True) for each in RING]
    for node in nodes:
        node.start()
    for node in nodes:
        node.join()
    return shared[-1].value


def alone(count):
    return [{"name": f"s{each}", "outputs": [each]} for each in range(count)]


def ring():
    """The paper's plant with eight sensors, each under a code, and a bias on one throughout."""
    angles = np.arange(SENDERS)
    C = np.column_stack([np.cos(angles), np.sin(angles)])
    scenario = Scenario(
        plant={"A": [[0.8, 0], [0.5, 1]], "B": [[1], [0.5]], "C": C}, steps=STEPS, seed=1,
        sensors=alone(SENDERS), coding={"kind": "fixed", "matrix": 2 * np.eye(SENDERS)},
        attacks=[{"kind": "bias", "value": 0.1, "sensors": ["s0"]}],
    )  # fmt: skip
    ratios = []
    for _ in range(ROUNDS):
        bare, ours = bare_ring(), sigmaloop.run(scenario).summary["steps_per_second"]
        ratios.append(ours / bare)
        print(f"bare ring {bare:6.0f} laps/s   sigmaloop {ours:6.0f} steps/s   {ratios[-1]:.2f}×")
    print(f"median ratio: {statistics.median(ratios):.2f}× (target: 0.4× or more)")


def certificate():
    model = experiment_of(Scenario.load("three-inertias")).model
    loop = held_loop(model, (0,))
    rows = np.eye(model.n, len(loop.F))
    for steps in (100, 1000, 10_000):
        seconds = min(
            timeit(lambda n=steps: certify(model, loop, rows, n, model.S), number=1)
            for _ in range(3)
        )
        print(f"{steps:6,} steps: {seconds:6.3f} s, or {1e6 * seconds / steps:.0f} µs a step")


def analysis():
    whole = Scenario.load("grid-39")
    split = whole.replace({"sensors": alone(10), "coding": {}})
    limits = sigmaloop.analyse(whole, trials=False).limits
    work = {
        "one device": lambda: sigmaloop.analyse(whole, progress=False),
        "ten devices": lambda: sigmaloop.analyse(split, progress=False),
        "their holdings alone": lambda: holdings_of(split, limits, 1),
    }
    rounds = [[timeit(each, number=1) for each in work.values()] for _ in range(2)]
    seconds = np.min(rounds, axis=0)
    for name, each in zip(work, seconds, strict=True):
        print(f"grid-39, {name}: {each:.1f} s, {each / seconds[0]:.2f}×")
    print("(target: the devices add 0.5× or less)")


if __name__ == "__main__":
    for part in sys.argv[1:] or ["ring", "certificate", "analysis"]:
        {"ring": ring, "certificate": certificate, "analysis": analysis}[part]()
