"""The sending and the receiving end of an attacked link."""

import math
from hmac import compare_digest

from msgspec.structs import replace

from nodes.roles.handshake import SeedOffer, SeedRequest
from protocol import wire
from protocol.bundle import Bundle
from protocol.keying import LinkKey
from protocol.messages import NO_NOTE, End, Envelope, Hello, Keying
from sigmaloop.base.arrays import Array
from sigmaloop.base.errors import RunError
from sigmaloop.link.packets import Packet
from sigmaloop.simulation.assembly import build_code, prepared_code
from sigmaloop.spec.experiment import Clock, LinkPlan

_REKEYING_STEPS = 8
_SHORTEST_PATIENCE = 0.25  # seconds that an envelope may be late on the wall clock
_DRIFT = 2e-4  # how much slower than ours the plant's clock may run


class LinkSender:
    """Codes a signal and wraps it for the attacker to carry."""

    def __init__(self, link: str, plan: LinkPlan, key: bytes, seed: bytes) -> None:
        self._origin, self._key = "estimator" if link == "actuator" else link, LinkKey(link, key)
        self.offer = SeedOffer(self._key, seed, self._origin)
        self._code = prepared_code(plan, [seed])
        self._encode = wire.packet_format(plan.width, plan.words).encode
        self.payload: Array

    def envelope(self, step: int, signal: Array, keying: Keying) -> Envelope:
        self.payload = self._code.encode(step, signal)
        packets = [self._encode(step, self.payload)] if signal.size else []
        keying = keying and self.offer.answer(keying, step)
        return Envelope(self._origin, step, self._key.step_ticks[step], packets, keying, NO_NOTE)

    def empty_envelope(self, step: int, keying: Keying) -> Envelope:
        return Envelope(self._origin, step, self._key.step_ticks[step], [], keying, NO_NOTE)

    def end(self, step: int) -> End:
        return End(self._origin, step, self._key.tick(b"end", step))


class LinkReceiver:
    """Gets the coding seed and admits envelopes. In lock-step each genuine one is a step."""

    def __init__(self, link: str, plan: LinkPlan, key: bytes) -> None:
        self._width, self._key = plan.width, LinkKey(link, key)
        self._request = SeedRequest(self._key)
        self.code = build_code(plan)
        self._decode = wire.packet_format(plan.width + self.code.tag_words, plan.words).decode
        self.keyed = False
        self.next_step = 0
        self.due = math.inf  # when to give the next envelope up

    def greet(self, hello: Hello) -> tuple[Hello, bool]:
        """The hello to pass on, and whether this link and all before it are ready."""
        keying = self.take_seed(hello.keying, 0)
        return replace(hello, keying=keying), self._request.is_ready(hello)

    def admit(self, envelope: Envelope, now: float) -> Keying | None:
        """The keying to pass on, or None if the envelope is forged, replayed or stale."""
        step, keying = self.next_step, envelope.keying
        if envelope.step != step or not compare_digest(envelope.tick, self._key.step_ticks[step]):
            return None
        if keying or not self.keyed:
            keying = self.take_seed(keying, step)
            if not self.keyed:
                raise self._no_seed()
        return keying

    def unpack(self, packets: list[bytes]) -> list[Packet]:
        """The packets that are well formed."""
        unpacked = []
        for packet in packets:
            try:
                unpacked.append(self._decode(packet))
            except wire.WireError:
                continue
        return unpacked

    def close_step(self) -> None:
        self.next_step += 1

    def is_genuine(self, envelope: Envelope) -> bool:
        return self._key.proves(envelope.tick, b"step", envelope.step)

    def ends(self, end: End) -> bool:
        return self._key.proves(end.tick, b"end", end.step)

    def take_seed(self, keying: Keying, step: int) -> Keying:
        keying = self._request.advance(keying, step)
        if not self.keyed and self._request.seed is not None:
            self.code.prepare(self._width, [self._request.seed])
            # The sealed step is later than any that this node saw before a restart.
            self.keyed, self.next_step = True, step
        return keying

    def _no_seed(self) -> RunError:
        return RunError(
            f"no genuine coding seed came for the {self._key.link} link: "
            "the key exchange is being lost or tampered with."
        )


class WallClockReceiver(LinkReceiver):
    """Keeps its own time, so that holding envelopes back cannot keep it in an old epoch."""

    def __init__(self, link: str, plan: LinkPlan, key: bytes, clock: Clock, steps: int) -> None:
        super().__init__(link, plan, key)
        self._clock, self._steps = clock, steps
        self._zero = math.inf  # our time of step 0, by the promptest envelope so far
        self._patience = max(2 * clock.period, _SHORTEST_PATIENCE)
        self._unkeyed_steps = 0
        self._unkeyed_since = math.inf

    def admit(self, envelope: Envelope, now: float) -> Keying | None:
        step, period = envelope.step, self._clock.period
        timely = step >= self.next_step and now <= self._deadline(step)
        if not (timely and self.is_genuine(envelope)):
            return None
        keying = self.take_seed(envelope.keying, step)
        if self.keyed:
            self._zero = min(self._zero + _DRIFT * period, now - step * period)
            return keying
        self._unkeyed_steps += 1
        self._unkeyed_since = min(self._unkeyed_since, now)
        waited = now - self._unkeyed_since
        if self._unkeyed_steps >= _REKEYING_STEPS and waited >= self._clock.timeout:
            raise self._no_seed()
        return keying

    def close_step(self) -> None:
        super().close_step()
        self.due = self._deadline(self.next_step) if self.next_step < self._steps else math.inf

    def _deadline(self, step: int) -> float:
        return self._zero + step * self._clock.period + self._patience


def link_receiver(link: str, plan: LinkPlan, key: bytes, bundle: Bundle) -> LinkReceiver:
    if bundle.clock.real_time:
        return WallClockReceiver(link, plan, key, bundle.clock, bundle.steps)
    return LinkReceiver(link, plan, key)
