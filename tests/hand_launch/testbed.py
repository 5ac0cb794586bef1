"""Nodes started one by one on loopback, as a person would in six terminals."""

import contextlib
import random
import socket
import subprocess
import sys

from launch import provisioning, run
from protocol.addresses import Address
from protocol.messages import ROLES
from tests.support import PATIENCE, SIGMALOOP, wait_until

_HOST = "127.0.0.1"


def free_ports(count):
    """From below the range that the kernel hands out, so that no connection takes one meanwhile."""
    ports = []
    for port in random.SystemRandom().sample(range(10_000, 32_000), 1000):
        with socket.socket() as trial, contextlib.suppress(OSError):
            trial.bind((_HOST, port))
            ports.append(port)
        if len(ports) == count:
            return ports
    raise AssertionError("no port is free")


def free_addresses():
    return {role: f"{_HOST}:{port}" for role, port in zip(ROLES, free_ports(6), strict=True)}


def local_trace(scenario, folder):
    return (run(scenario, folder, engine="local").folder / "trace.csv").read_bytes()


class Terminals:
    def __init__(self, folder):
        self.folder, self.out = folder, folder / "run"
        self.addresses = free_addresses()
        self._processes = {}

    def provision(self, scenario, name="bundles"):
        """What `sigmaloop provision` does, without the cost of a process."""
        where = {role: Address.parse(text, role) for role, text in self.addresses.items()}
        bundles = provisioning.provision(scenario, where, curve=True)
        provisioning.write_bundles(bundles, self.folder / name, force=False)
        return bundles

    def start(self, role, *flags, bundles="bundles", module=False):
        program = [sys.executable, "-P", "-m", f"nodes.{role}"]
        line = [*(program if module else [*SIGMALOOP, "node", role]), *flags]
        out = ["--out", self.out] if role == "monitor" else []
        self.start_program(role, *line, "--bundle", self.folder / bundles / role, *out)

    def start_program(self, role, *line):
        with (self.folder / f"{role}.log").open("w") as log:
            self._processes[role] = subprocess.Popen(list(map(str, line)), stdout=log, stderr=log)

    def log(self, role):
        return (self.folder / f"{role}.log").read_text()

    def hear(self, role, words):
        process = self._processes[role]
        wait_until(lambda: process.poll() is not None or words in self.log(role))
        assert words in self.log(role)

    def status(self, role):
        return self._processes[role].wait(PATIENCE)

    def stop(self, role):
        self._processes[role].terminate()
        return self.status(role)

    def finish(self):
        """The trace, once every process has ended well."""
        for role in self._processes:
            assert self.status(role) == 0, self.log(role)
        return (self.out / "trace.csv").read_bytes()

    def close(self):
        for process in self._processes.values():
            process.kill()
            process.wait()
