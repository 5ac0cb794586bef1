"""How a ring starts, and the states that each of its nodes goes through.

**States.** A node waits until its first step. Only then has it used a key.

    WAITING ──step──▶ RUNNING ──end──▶ FINISHED

`_NEXT` has every move, those to STOPPED and FAILED included.

**The handshake.** No step may run until every node is up and both attacked links are keyed. A link
carries messages one way, so its receiver cannot ask its sender for anything. The question goes on
round the ring instead, in the `keying` of a hello that the plant sends until it comes back:

    lap  sensor             estimator                            actuator
    1                       adds its challenge                   adds its challenge
    2    seals its seed     opens that, and seals its own seed   opens that
         to the challenge   to the actuator's challenge

Each sender adds a `proof` only if every link before it is keyed and proved. So a hello that
returns with a proof says that the whole ring is ready, and the plant takes step 0. The attacker,
which forwards all this, can spoil a lap but can neither read a seed nor forge a proof.

**Several devices.** The plant sends its hello to each, and the estimator passes a lap on once it
has had it from them all. Each device's link has a challenge and a seed of its own.

**A restart.** On the wall clock a node may start again while the others run, and they take no more
hellos. Its challenge and the answer then ride in the `keying` of the steps' own messages. The seed
is sealed to the step as well, so no recording can lead the node back to a Σ that was used.
"""

import secrets
from typing import Literal

from msgspec.structs import replace

from protocol.bundle import Bundle
from protocol.keying import NONCE_BYTES, LinkKey
from protocol.messages import VERSION, Hello, Keying, KeyingName, NodeState, Role
from sigmaloop.base.errors import RunError

Event = Literal["step", "end", "stop", "failure"]

_ENDS: dict[Event, NodeState] = {
    "end": NodeState.FINISHED,  # the plant's last step, or its `End` on the way round
    "stop": NodeState.STOPPED,  # a signal, or the loss of the supervisor
    "failure": NodeState.FAILED,
}
_NEXT: dict[NodeState, dict[Event, NodeState]] = {
    NodeState.WAITING: {"step": NodeState.RUNNING, **_ENDS},
    NodeState.RUNNING: _ENDS,
    NodeState.FINISHED: {"failure": NodeState.FAILED},  # a device may refuse to be made safe
    NodeState.STOPPED: {},
    NodeState.FAILED: {},
}

FOREIGN = (
    "refused {peer} from a different provisioning; "
    "give every node its bundle from the same `sigmaloop provision`"
)
_LAPS = 8  # two are needed when nobody interferes
_FIRST_RESEND, _RESEND = 0.05, 1.0  # seconds; the first lap waits for the nodes to start
_CHALLENGE_BYTES = 16


def keying_names(link: str) -> tuple[KeyingName, KeyingName]:
    return f"{link} challenge", f"{link} seed"


def keying_through(sensor: Role, keying: Keying) -> Keying:
    """The entries that ride on that sensor's link: its own, and the actuator's."""
    names = (*keying_names(sensor), *keying_names("actuator"))
    return {name: value for name, value in keying.items() if name in names}


def after(state: NodeState, event: Event) -> NodeState:
    """An event that `_NEXT` does not list changes nothing."""
    return _NEXT[state].get(event, state)


def refusal(hello: Hello, bundle: Bundle) -> str | None:
    """Why a hello is not of this ring, if it is not."""
    if hello.version != VERSION:
        return f"refused a node that speaks another protocol version than {VERSION}"
    return FOREIGN.format(peer="a node") if hello.session != bundle.session else None


class Laps:
    """The plant's part. `hello` is the present lap's, to be sent every `interval` seconds."""

    def __init__(self, bundle: Bundle) -> None:
        self.hello = Hello("plant", VERSION, bundle.session, 1, b"", {})
        self.interval = _FIRST_RESEND

    def begin_next(self, returned: Hello) -> None:
        """The present lap's hello has come back with no proof."""
        if returned.lap == _LAPS:
            raise RunError(
                f"the key exchange was lost or tampered with {_LAPS - 1} times, so nothing "
                "was sent; whatever stands in the attacker's place must forward `keying` unchanged."
            )
        self.hello = replace(self.hello, lap=returned.lap + 1, keying=returned.keying)
        self.interval = _RESEND


class SeedOffer:
    """The part of a link's sender, which alone is provisioned with the coding seed."""

    def __init__(self, key: LinkKey, seed: bytes, origin: Role) -> None:
        self._key, self._seed, self._origin = key, seed, origin

    def answer(self, keying: Keying, step: int) -> Keying:
        """`keying` with this link's challenge replaced by the sealed seed."""
        keying, (asked, answered) = dict(keying), keying_names(self._key.link)
        keying.pop(answered, None)
        if (challenge := keying.pop(asked, None)) is not None:
            nonce = secrets.token_bytes(NONCE_BYTES)
            keying[answered] = self._key.seal(self._seed, challenge, step, nonce)
        return keying

    def pass_on(self, hello: Hello, *, ready: bool) -> Hello:
        """`ready` says that every link before this one is."""
        proof = self._key.tick(b"hello", hello.lap) if ready else b""
        return replace(hello, origin=self._origin, proof=proof, keying=self.answer(hello.keying, 0))


class SeedRequest:
    """The part of a link's receiver. `seed` is None until a genuine answer has come."""

    def __init__(self, key: LinkKey) -> None:
        self._key = key
        self._challenge = secrets.token_bytes(_CHALLENGE_BYTES)  # new at each start of the node
        self.seed: bytes | None = None

    def advance(self, keying: Keying, step: int) -> Keying:
        """`keying` without this link's answer, and with the challenge while one is still needed."""
        keying, (asked, answered) = dict(keying), keying_names(self._key.link)
        keying.pop(asked, None)
        sealed = keying.pop(answered, b"")
        if self.seed is None:
            self.seed = self._key.unseal(sealed, self._challenge, step)
        if self.seed is None:
            keying[asked] = self._challenge
        return keying

    def is_ready(self, hello: Hello) -> bool:
        """Whether this link and all before it are keyed."""
        return self.seed is not None and self._key.proves(hello.proof, b"hello", hello.lap)
