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

    The three functions use what the learner knows of this link's code. With no learner they return
    their argument.

    Parameters
    ----------
    link : {"sensor", "actuator"}
        The link that it travels on.
    step : int
        The step that it belongs to.
    values : ndarray
        (trials, width), as on the wire, after the attacks listed earlier.
    active : ndarray of bool
        Whether the attack is running: an entry a trial, or one entry if all trials agree.
    elapsed : ndarray of int
        The steps since the attack's first, shaped likewise; 0 where it has not begun.
    disguise : callable
        Gives Σ̂ d for an injection d, to be added to `values`.
    decode, encode : callable
        Give the signal of wire values, and the wire values of a signal.

    Examples
    --------
    >>> import numpy as np
    >>> from sigmaloop import Tap
    >>> same, active, elapsed = np.asarray, np.array([True]), np.array([0])
    >>> tap = Tap("sensor", 7, np.array([[1.0, 2.0]]), active, elapsed, same, same, same)
    >>> tap.encode(2 * tap.decode(tap.values))
    array([[2., 4.]])
    """

    link: Link
    step: int
    values: Array
    active: Mask
    elapsed: Counts
    disguise: Callable[[Array], Array]
    decode: Callable[[Array], Array]
    encode: Callable[[Array], Array]


@dataclass(kw_only=True)
class Attack(Component):
    """The base of an attack, which rewrites or withholds packets.

    A subclass sets `kind`, and defines `tamper`, `withhold` or `listen`. Its fields are its keys in
    the scenario. Its effect is confined to the chosen steps, trials and channels.

    Parameters
    ----------
    link : {"sensor", "actuator", "both"}
        The link attacked.
    channels : list of int, optional
        The channels touched, from 0. By default, all.
    start, stop, duration : int, optional
        The first step, the first step without the attack, and the most steps that it lasts.
    trigger_above, trigger_below : float, optional
        From `start`, wait for a value on the wire that passes one of these.
    trigger_link, trigger_channel
        Where that value is read.
    learner : str
        How the attacker estimates Σ.
    observe : int, optional
        The steps that the learner hears before the start, and in each epoch.

    Examples
    --------
    >>> import numpy as np
    >>> from sigmaloop import Attack, Tap
    >>> same, active, elapsed = np.asarray, np.array([True]), np.array([0])
    >>> tap = Tap("sensor", 7, np.array([[1.0, 2.0]]), active, elapsed, same, same, same)
    >>> class Nudge(Attack):
    ...     kind = "nudge"
    ...     def tamper(self, tap):
    ...         return self.inject(tap, 0.5)
    >>> Nudge(channels=[1]).tamper(tap)
    array([[1. , 2.5]])
    """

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
        """The links that the attack touches."""
        return ("sensor", "actuator") if self.link == "both" else (self.link,)

    @property
    def learns(self) -> bool:
        """Whether Σ̂ comes from eavesdropping, so that `tap.decode` is of no use before `start`."""
        return self.learner.strip().casefold() not in ("none", "oracle")

    def settle(self, model: Model) -> None:
        """Check the keys against the plant, and do any design work. It is called once.

        Parameters
        ----------
        model : Model
            The plant with its filter and controller.
        """

    def prepare(self, model: Model, keys: Sequence[bytes]) -> None:
        """Set up the state of a run. Call the base class's first.

        Parameters
        ----------
        model : Model
            The plant with its filter and controller.
        keys : sequence of bytes
            One for each trial. They seed `uniforms` and `normals`.
        """
        self.model = model
        self.keys = keys
        self.trials = len(keys)

    def listen(self, tap: Tap) -> None:
        """See every packet on both links, from step 0, before `tamper` does.

        Parameters
        ----------
        tap : Tap
            The packet.
        """

    def tamper(self, tap: Tap) -> Array:
        """Rewrite a packet. It is called on the attacked links while any trial is active.

        Parameters
        ----------
        tap : Tap
            The packet.

        Returns
        -------
        ndarray
            The values to forward, (trials, width).
        """
        return tap.values

    def withhold(self, tap: Tap) -> Mask | None:
        """Drop a packet. It is called just after `tamper`.

        Parameters
        ----------
        tap : Tap
            The packet.

        Returns
        -------
        ndarray of bool or None
            The trials whose packet is not forwarded at all.
        """
        return None

    def width(self, model: Model) -> int:
        """Count the channels touched, to check a key that lists a value for each.

        Parameters
        ----------
        model : Model
            The plant with its filter and controller.

        Returns
        -------
        int
            Their number, which must be the same on both links if both are attacked.
        """
        widths = {model.p if link == "sensor" else model.m for link in self.links}
        if self.channels is not None:
            return len(self.channels)
        if len(widths) > 1:
            raise InputError("link", "the two links differ in width; script one attack for each.")
        return widths.pop()

    def touches_every_channel(self, model: Model) -> bool:
        """Tell whether `channels` leaves none out.

        Parameters
        ----------
        model : Model
            The plant with its filter and controller.

        Returns
        -------
        bool
            True if so, on every attacked link.
        """
        widths = (model.p if link == "sensor" else model.m for link in self.links)
        return self.channels is None or all(len(self.channels) == width for width in widths)

    def uniforms(self, tap: Tap, count: int) -> Array:
        """Draw uniform numbers, fixed by the seed, the link, the step and `count`.

        Parameters
        ----------
        tap : Tap
            The packet.
        count : int
            How many for each trial.

        Returns
        -------
        ndarray
            (trials, count) numbers in (0, 1).
        """
        return self._draw(tap, "uniforms", count)[0, :, :].T

    def normals(self, tap: Tap, count: int) -> Array:
        """Draw standard normal numbers, seeded like `uniforms` but independent of them.

        Parameters
        ----------
        tap : Tap
            The packet.
        count : int
            How many for each trial.

        Returns
        -------
        ndarray
            (trials, count) numbers.
        """
        return normals(self._draw(tap, "normals", 2 * count))[0, ::2].T

    def _draw(self, tap: Tap, purpose: str, count: int) -> Array:
        streams: dict[str, Keystream] = vars(self).setdefault("_keystreams", {})
        label = f"{tap.link} {purpose} {count}"
        if label not in streams:
            streams[label] = Keystream([derive(key, label) for key in self.keys], count)
        return streams[label].uniforms(tap.step, 1)

    def inject(self, tap: Tap, injection: Array) -> Array:
        """Add to a packet, in disguise.

        Parameters
        ----------
        tap : Tap
            The packet.
        injection : array_like
            A row a trial, and a column for each channel touched. A single row stands for every
            trial, and a single column for every channel.

        Returns
        -------
        ndarray
            The wire values plus Σ̂·injection.
        """
        injection = np.atleast_2d(injection)
        if self.channels is not None:
            full = np.zeros((len(injection), tap.values.shape[1]))
            full[:, self.channels] = injection
            injection = full
        elif injection.shape[1] == 1 < tap.values.shape[1]:
            injection = np.repeat(injection, tap.values.shape[1], axis=1)
        return tap.values + tap.disguise(injection)
