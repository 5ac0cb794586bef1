"""The nodes in memory or as processes, with a test in the attacker's place."""

import contextlib
import socket

import numpy as np
import psutil

from launch.engines.local import MemoryRing
from launch.provisioning import default_addresses, provision, roles_of, write_bundles
from nodes.runtime.reporter import take_telemetry
from protocol import wire
from protocol.addresses import Address
from protocol.messages import REPORTERS, ROLES, Envelope
from tests.support import started


def memory_ring(scenario):
    return MemoryRing(provision(scenario, default_addresses(roles=roles_of(scenario)), curve=False))


def play(ring, meddle=lambda role, message: [message]):
    """Run in lock-step. `meddle` gives what a receiver gets in place of the attacker's message."""
    ring.wake("plant", 0)
    with np.errstate(all="ignore"):
        while ring.frames:
            role, frame = ring.frames[0]
            if role in ("estimator", "actuator"):
                ring.frames.popleft()
                replacements = meddle(role, wire.decode(frame))
                for each in reversed(replacements):
                    ring.frames.appendleft(
                        (role, each if type(each) is bytes else wire.encode(each))
                    )
                for _ in replacements:
                    ring.deliver(0)
            else:
                ring.deliver(0)
        return joined(ring.report(0))


def telemetry_of(ring):
    """Run a short scenario, and give the frame that each trusted node then has for the monitor."""
    ring.wake("plant", 0)
    with np.errstate(all="ignore"):
        while ring.frames:
            ring.deliver(0)
    return [take_telemetry(ring.nodes[role], ring.nodes[role].state) for role in REPORTERS]


def at_step(wanted_role, step, change):
    """A meddler that changes one envelope."""

    def meddle(role, message):
        hit = role == wanted_role and isinstance(message, Envelope) and message.step == step
        return change(message) if hit else [message]

    return meddle


def joined(blocks):
    return (
        {name: np.concatenate([each[name] for each in blocks]) for name in blocks[0]}
        if blocks
        else {}
    )


def node_processes(supervisor):
    """The supervisor's live children, by role."""
    found = {}
    for child in psutil.Process(supervisor.pid).children():
        with contextlib.suppress(psutil.Error):
            found |= {word[6:]: child for word in child.cmdline() if word.startswith("nodes.")}
    return found


def is_gone(process):
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@contextlib.contextmanager
def nodes_but_the_attacker(scenario, folder):
    """Five real processes. Gives them by role, and the absent attacker's bundle."""
    with contextlib.ExitStack() as stack:
        # Bound with SO_REUSEADDR but not listening: a node can take the port, and no stranger will.
        addresses = {}
        for role in ROLES:
            holder = stack.enter_context(socket.socket())
            holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            holder.bind(("127.0.0.1", 0))
            addresses[role] = Address(*holder.getsockname())
        bundles = provision(scenario, addresses, curve=True)
        write_bundles(bundles, folder / "bundles", force=False)
        processes = {}
        for role in set(ROLES) - {"attacker"}:
            options = ["--bundle", folder / "bundles" / role, "--wait", 60]
            options += ["--out", folder / "run"] * (role == "monitor")
            processes[role] = stack.enter_context(started("node", role, *options))
        yield processes, bundles["attacker"]
