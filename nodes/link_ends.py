"""The sending and the receiving end of an attacked link."""

import math
import zlib
from collections.abc import Sequence
from hmac import compare_digest
from typing import Any

from protocol import wire
from protocol.bundle import Bundle
from protocol.keying import LinkKey, SeedRequest, answer
from protocol.messages import End, Envelope, Hello, Keying
from sigmaloop.arrays import Array
from sigmaloop.codes.base import Code
from sigmaloop.component import Link
from sigmaloop.errors import RunError
from sigmaloop.experiment import LinkPlan
from sigmaloop.loop.packets import Packet

NO_CHECKSUM = -1

_ORIGINS: dict[Link, str] = {"sensor": "sensor", "actuator": "estimator"}
_REKEYING_STEPS = 8
_SHORTEST_PATIENCE = 0.25  # seconds that an envelope may be late on the wall clock
_DRIFT = 2e-4  # how much slower than ours the plant's clock may run


def checksum(packets: Sequence[Any] | None) -> int:
    """Lets the monitor see whether what arrived is what was sent, whoever the attacker is."""
    if packets is None:
        return NO_CHECKSUM
    total = len(packets)
    for packet in packets:
        total = zlib.crc32(packet if type(packet) is bytes else b"?", total)
    return total


class Outlet:
    """Codes a signal and wraps it for the attacker to carry."""

    def __init__(self, link: Link, plan: LinkPlan, key: bytes, seed: bytes) -> None:
        self._origin, self._key, self._seed = _ORIGINS[link], LinkKey(link, key), seed
        self._code: Code = plan.code.build()
        self._code.prepare(plan.width, [seed])
        self.payload: Array

    def hello(self, hello: Hello, keying: Keying, *, ready: bool) -> Hello:
        proof = self._key.tick(b"hello", hello.lap) if ready else b""
        keying = answer(self._key, self._seed, keying, 0)
        return hello._replace(origin=self._origin, proof=proof, keying=keying)

    def envelope(self, step: int, signal: Array, keying: Keying) -> Envelope:
        self.payload = self._code.encode(step, signal)
        packets = [wire.encode_packet(step, self.payload)] if self.payload.size else []
        keying = keying and answer(self._key, self._seed, keying, step)
        return Envelope(self._origin, step, self._key.step_tick(step), packets, keying, {})

    def empty_envelope(self, step: int, keying: Keying) -> Envelope:
        return Envelope(self._origin, step, self._key.step_tick(step), [], keying, {})

    def end(self, step: int) -> End:
        return End(self._origin, step, self._key.tick(b"end", step))


class Intake:
    """Gets the coding seed, and keeps the receiver's clock.

    In lock-step the clock moves one step for each genuine envelope. On the wall clock it moves by
    itself as well, so that holding envelopes back cannot keep the receiver in an old epoch.
    """

    def __init__(self, link: Link, plan: LinkPlan, key: bytes, bundle: Bundle) -> None:
        self._plan, self._key, self._bundle = plan, LinkKey(link, key), bundle
        self._request = SeedRequest(self._key)
        self.code: Code = plan.code.build()
        self.keyed = False
        self.next_step = 0
        self._zero = math.inf  # our time of step 0, by the promptest envelope so far
        self._patience = max(2 * bundle.clock.period, _SHORTEST_PATIENCE)
        self._unkeyed_steps = 0
        self._unkeyed_since = math.inf

    def greet(self, hello: Hello) -> tuple[Keying, bool]:
        """The keying to pass on, and whether this link and the one before it are ready."""
        keying = self._take_seed(hello.keying, 0)
        return keying, self.keyed and self._key.proves(hello.proof, b"hello", hello.lap)

    def admit(self, envelope: Envelope, now: float) -> Keying | None:
        """The keying to pass on, or None if the envelope is forged, replayed or stale."""
        step, clock = envelope.step, self._bundle.clock
        timely = step == self.next_step
        if clock.real_time:
            timely = step >= self.next_step and now <= self._deadline(step)
        if not (timely and compare_digest(envelope.tick, self._key.step_tick(step))):
            return None
        keying = envelope.keying
        if keying or not self.keyed:
            keying = self._take_seed(keying, step)
        if not self.keyed:
            self._bear_being_unkeyed(now)
        elif clock.real_time:
            self._zero = min(self._zero + _DRIFT * clock.period, now - step * clock.period)
        return keying

    def ends(self, end: End) -> bool:
        return self._key.proves(end.tick, b"end", end.step)

    def unpack(self, envelope: Envelope) -> list[Packet]:
        """The packets that are well formed."""
        words, packets = self._plan.width + self.code.tag_words, []
        for packet in envelope.packets:
            try:
                packets.append(Packet(*wire.decode_packet(packet, words)))
            except wire.WireError:
                continue
        return packets

    @property
    def due(self) -> float:
        """When to give the next envelope up."""
        return self._deadline(self.next_step) if self.next_step < self._bundle.steps else math.inf

    def _deadline(self, step: int) -> float:
        return self._zero + step * self._bundle.clock.period + self._patience

    def _take_seed(self, keying: Keying, step: int) -> Keying:
        keying = self._request.advance(keying, step)
        if not self.keyed and self._request.seed is not None:
            self.code.prepare(self._plan.width, [self._request.seed])
            # The sealed step is later than any that this node saw before a restart.
            self.keyed, self.next_step = True, step
        return keying

    def _bear_being_unkeyed(self, now: float) -> None:
        self._unkeyed_steps += 1
        self._unkeyed_since = min(self._unkeyed_since, now)
        clock = self._bundle.clock
        patient = self._unkeyed_steps < _REKEYING_STEPS or now < self._unkeyed_since + clock.timeout
        if not (clock.real_time and patient):
            raise RunError(
                f"no genuine coding seed came for the {self._key.link} link: "
                "the key exchange is being lost or tampered with."
            )
