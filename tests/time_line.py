"""The nodes on a simulated wall clock, where every delay is exact."""

from nodes.roles.build import build_node
from protocol import wire
from protocol.messages import Envelope
from tests.rings import joined, memory_ring

PERIOD = 0.1


class TimeLine:
    """Ten instants a step. `delay(role, message, now)` holds a message back, or None loses it."""

    def __init__(self, scenario):
        self.ring, self.blocks, self.sent = memory_ring(scenario), [], []
        self.instant, self.held = 0, []

    def run_to(self, step, delay=lambda role, message, now: 0):
        ring = self.ring
        while self.instant < 10 * step:
            now = self.instant * PERIOD / 10 * (1 + 1e-9)
            for role, node in ring.nodes.items():
                if now >= node.due and node.state != "finished":
                    ring.wake(role, now)
            while ring.frames or any(due <= now for due, *_ in self.held):
                for role, frame in ring.frames:
                    self.sent.append((role, message := wire.decode(frame)))
                    if (late := delay(role, message, now)) is not None:
                        self.held.append((now + late, role, frame))
                ring.frames.clear()
                if ready := next((each for each in self.held if each[0] <= now), None):
                    self.held.remove(ready)
                    ring.frames.append(ready[1:])
                    ring.deliver(now)
            self.blocks += ring.report(now)
            self.instant += 1
        return self

    def restart(self, role):
        self.ring.nodes[role] = build_node(self.ring.nodes[role].bundle)

    def finish(self, **options):
        self.run_to(85, **options)
        last = self.ring.monitor.release(final=True)
        return joined(self.blocks + [last] * bool(last)), self.ring.monitor.summary(over=True)

    def coded_steps(self, origin):
        return [
            message.step
            for role, message in self.sent
            if role == "attacker" and isinstance(message, Envelope)
            if message.origin == origin and message.packets
        ]
