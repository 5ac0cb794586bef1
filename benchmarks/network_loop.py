"""The networked loop against a bare six-process pyzmq + msgpack ring, interleaved in one run.

python benchmarks/network_loop.py [--steps N] [--rounds N]
"""

import argparse
import multiprocessing
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

import msgpack
import numpy as np
import psutil
import zmq

import launch
from sigmaloop import Scenario

# The paper's plant, a code that rotates, and an attack that runs throughout.
WORK = {"coding.period": 5, "attacks.0.learner": "none", "attacks.0.start": 0, "seed": 1}


def arithmetic(hop):
    """The least that a NumPy node must do at each hop: no check, key, detector or telemetry."""
    M, state = np.array([[0.6, 0.1], [-0.1, 0.6]]), np.zeros(2)

    def plant(u):
        state[:] = M.dot(state) + M.dot(u) + 0.1
        return M.dot(state) + 0.1

    def estimator(Y):
        estimate = state + M.dot(M.dot(Y) - M.dot(state))
        u = M.dot(estimate)
        state[:] = 0.1 * (M.dot(estimate) + M.dot(u))
        return u

    work = [plant, M.dot, lambda Y: Y + 0.1, estimator, None, None][hop]
    return work and (lambda message: [message[0], work(np.frombuffer(message[1])).tobytes()])


def ring_node(index, computes, ports, ready, laps, result):
    context = zmq.Context()
    inbox, outbox = context.socket(zmq.PULL), context.socket(zmq.PUSH)
    ports[index] = inbox.bind_to_random_port("tcp://127.0.0.1")
    ready.wait()
    outbox.connect(f"tcp://127.0.0.1:{ports[(index + 1) % len(ports)]}")
    pack, unpack = msgpack.Packer().pack, msgpack.unpackb
    work = arithmetic(index) if computes else None
    if index == 0:
        outbox.send(pack([0, bytes(16)]))
    for lap in range(laps + 1):
        message = unpack(inbox.recv())
        if index or lap < laps:
            outbox.send(pack(work(message) if work else message))
        if lap == 0:  # which made the connections
            began = time.perf_counter()
    if index == 0:
        result.value = laps / (time.perf_counter() - began)
    context.destroy(linger=1000)


def bare_ring(laps, computes=False):
    spawn = multiprocessing.get_context("spawn")
    shared = computes, spawn.Array("i", 6), spawn.Barrier(6), laps, spawn.Value("d")
    nodes = [spawn.Process(target=ring_node, args=(i, *shared), daemon=True) for i in range(6)]
    for node in nodes:
        node.start()
    for node in nodes:
        node.join()
    return shared[-1].value


def testbed(steps, progress=None):
    with tempfile.TemporaryDirectory() as folder:
        scenario = Scenario.load("miao", WORK | {"steps": steps})
        return launch.run(scenario, folder, progress=progress).summary["steps_per_second"]


def seconds_to_first_row():
    """From typing the command, so Python's own start-up counts."""
    with tempfile.TemporaryDirectory() as folder:
        trace, began = Path(folder, "trace.csv"), time.perf_counter()
        command = [sys.executable, "-m", "launch", "run", "miao", "--out", folder]
        with subprocess.Popen(command, stdout=subprocess.DEVNULL) as run:
            while run.poll() is None and not (trace.exists() and trace.read_text().count("\n") > 1):
                time.sleep(0.01)
            return time.perf_counter() - began


def peak_megabytes(steps):
    """Each role's largest resident size during a run."""
    peaks, over = {}, threading.Event()

    def sample():
        while not over.wait(0.2):
            for child in psutil.Process().children():
                try:
                    roles = [word[6:] for word in child.cmdline() if word.startswith("nodes.")]
                    for role in roles:
                        peaks[role] = max(peaks.get(role, 0), child.memory_info().rss / 1e6)
                except psutil.Error:
                    continue

    sampler = threading.Thread(target=sample)
    sampler.start()
    try:
        testbed(steps)
    finally:
        over.set()
        sampler.join()
    return peaks


def main():
    options = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    options.add_argument("--steps", type=int, default=10_000)
    options.add_argument("--rounds", type=int, default=7)
    options.add_argument("--speed-only", action="store_true")
    arguments = options.parse_args()

    ratios, ceilings = [], []
    for _ in range(arguments.rounds):
        bare, ours = bare_ring(arguments.steps), testbed(arguments.steps)
        ratios.append(ours / bare)
        ceilings.append(bare_ring(arguments.steps, computes=True) / bare)
        print(f"bare ring {bare:6.0f} laps/s   sigmaloop {ours:6.0f} steps/s   {ratios[-1]:.2f}×")
    print(f"median ratio: {statistics.median(ratios):.2f}× (target: 0.45× or more)")
    print(f"the bare ring with only the loop's arithmetic: {statistics.median(ceilings):.2f}×")
    if arguments.speed_only:
        return
    first = statistics.median(seconds_to_first_row() for _ in range(5))
    print(f"first row on disk after {first:.2f} s (target: 3 s or less)")
    short, long = peak_megabytes(10**4), peak_megabytes(10**5)
    for role in sorted(long):
        print(f"{role:>10}: {short[role]:5.1f} MB at 10⁴ steps, {long[role]:5.1f} MB at 10⁵")


if __name__ == "__main__":
    main()
