"""The interface of an attack."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar, Literal, NamedTuple

import numpy as np

from sigmaloop.base.arrays import Array, Counts, Mask
from sigmaloop.base.errors import InputError
from sigmaloop.base.keystream import Keystream, derive, normals
from sigmaloop.spec.component import Component, Link, parameter
from sigmaloop.spec.model import Model

Target = Literal["sensor", "actuator", "both"]


class Tap(NamedTuple):
    """One packet in the attacker's hands.

    `active` and `elapsed` have an entry a trial, or a single entry when all trials agree. The
    three functions use what the learner knows of this link's code; with no learner they do nothing.
    """

    link: Link
    step: int
    values: Array  # (trials, width), as on the wire, after the attacks listed earlier
    active: Mask
    elapsed: Counts  # steps since the attack's first; 0 where it has not begun
    disguise: Callable[[Array], Array]  # an injection d as Σ̂ d, to be added to `values`
    decode: Callable[[Array], Array]  # wire values as a signal
    encode: Callable[[Array], Array]  # a signal as wire values


@dataclass(kw_only=True)
class Attack(Component):
    """Rewrites packets. The result is confined to the chosen steps, trials and channels."""

    link: Target = parameter("sensor", doc="the link attacked: sensor, actuator or both")
    channels: list[int] | None = parameter(None, doc="channels touched, from 0; omitted: all")
    start: int | None = parameter(None, doc="first step; omitted: `observe`, or else 0", ge=0)
    stop: int | None = parameter(None, doc="first step without it; omitted: never", ge=1)
    trigger_above: float | None = parameter(None, doc="from `start`, wait for a larger value")
    trigger_below: float | None = parameter(None, doc="from `start`, wait for a smaller value")
    trigger_link: Link = parameter("sensor", doc="the link that the trigger eavesdrops on")
    trigger_channel: int = parameter(0, doc="the channel that the trigger eavesdrops on", ge=0)
    duration: int | None = parameter(None, doc="the most steps that it lasts", ge=1)
    learner: str = parameter("none", doc="how the attacker estimates Σ")
    observe: int | None = parameter(
        None, doc="steps eavesdropped before the start, and in each epoch; omitted: `start`", ge=0
    )

    # The values of `link` that make sense for this attack.
    targets: ClassVar[tuple[Target, ...]] = ("sensor", "actuator", "both")

    @property
    def links(self) -> tuple[Link, ...]:
        return ("sensor", "actuator") if self.link == "both" else (self.link,)

    @property
    def learns(self) -> bool:
        """Whether Σ̂ comes from eavesdropping, so that `tap.decode` is of no use before `start`."""
        return self.learner.strip().casefold() not in ("none", "oracle")

    def settle(self, model: Model) -> None:
        """Check the keys against the plant, and do any design work."""

    def prepare(self, model: Model, keys: Sequence[bytes]) -> None:
        """Set up the state. `keys`, one a trial, seed any randomness of the attack's own."""
        self.model = model
        self.keys = keys
        self.trials = len(keys)

    def listen(self, tap: Tap) -> None:
        """Sees every packet on both links, from step 0, before `tamper` does."""

    def tamper(self, tap: Tap) -> Array:
        """The values to forward. Called on the attacked links while any trial is active."""
        return tap.values

    def withhold(self, tap: Tap) -> Mask | None:
        """The trials whose packet is not forwarded at all. Called just after `tamper`."""
        return None

    def width(self, model: Model) -> int:
        """How many channels the attack touches, for checking a key that lists a value for each."""
        widths = {model.p if link == "sensor" else model.m for link in self.links}
        if self.channels is not None:
            return len(self.channels)
        if len(widths) > 1:
            raise InputError("link", "the two links differ in width; script one attack for each.")
        return widths.pop()

    def touches_every_channel(self, model: Model) -> bool:
        widths = (model.p if link == "sensor" else model.m for link in self.links)
        return self.channels is None or all(len(self.channels) == width for width in widths)

    def uniforms(self, tap: Tap, count: int) -> Array:
        """(trials, count) numbers in (0, 1), fixed by the seed, the link, the step and `count`."""
        return self._draw(tap, "uniforms", count)[0, :, :].T

    def normals(self, tap: Tap, count: int) -> Array:
        """(trials, count) standard normal numbers, seeded like `uniforms` but independent."""
        return normals(self._draw(tap, "normals", 2 * count))[0, ::2].T

    def _draw(self, tap: Tap, purpose: str, count: int) -> Array:
        streams: dict[str, Keystream] = vars(self).setdefault("_keystreams", {})
        label = f"{tap.link} {purpose} {count}"
        if label not in streams:
            streams[label] = Keystream([derive(key, label) for key in self.keys], count)
        return streams[label].uniforms(tap.step, 1)

    def inject(self, tap: Tap, injection: Array) -> Array:
        """The wire values plus Σ̂·injection, which has a column for each channel touched.

        A single row stands for every trial, and a single column for every channel.
        """
        injection = np.atleast_2d(injection)
        if self.channels is not None:
            full = np.zeros((len(injection), tap.values.shape[1]))
            full[:, self.channels] = injection
            injection = full
        elif injection.shape[1] == 1 < tap.values.shape[1]:
            injection = np.repeat(injection, tap.values.shape[1], axis=1)
        return tap.values + tap.disguise(injection)
