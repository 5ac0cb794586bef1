"""From several devices' arrivals to the estimate, with one test a step on all that is new.

Devices may be late by different amounts, so a step can bring parts of several measurements. Testing
each would multiply the false alarms. Instead the filter is run over the kept steps without the new
parts and then with them. The rise in Σ zᵀS⁻¹z is χ², with a degree for each new channel, and is
independent of all that came earlier.
"""

from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from sigmaloop.base.arrays import Array, Mask, choose
from sigmaloop.defender.alarms import Reading
from sigmaloop.defender.detectors.base import Evidence
from sigmaloop.defender.kalman import Estimate, Innovation
from sigmaloop.defender.partial.completion import Completion
from sigmaloop.defender.screening import ScreeningTracker
from sigmaloop.defender.tracker import LateTracker
from sigmaloop.link.joint_receiver import JointReceiver
from sigmaloop.link.packets import Packet, any_raised
from sigmaloop.link.receiver import Arrival


class _News(NamedTuple):
    """What has just come of one step's measurement."""

    packet: Packet  # present where some of it can be used
    innovation: Innovation  # of the whole measurement so far
    usable: Mask  # (trials, p)


class PartialTracker(LateTracker):
    """Its filter is a `PartialFilter`. Set `complete` before the first step."""

    complete: Completion
    _receiver: JointReceiver

    def correct(self, step: int, arrivals: list[Arrival]) -> Reading:
        prompt = arrivals and self._past.maxlen == 1 and self._covariance is None
        if prompt and (usual := self._correct_steadily(*arrivals[0])):
            self._newest = arrivals[0][1]
            return usual
        return super().correct(step, arrivals)

    def output(self, arrivals: list[Arrival], reading: Reading) -> Array:
        """Each device's newest reading. For one without, the filter's own idea of it."""
        trusted = np.isfinite(self._newest) & ~np.reshape(reading.discarded, (-1, 1))
        return np.where(trusted, self._newest, self._steady.output(self.mean))

    def _refilter(
        self, step: int, arrivals: list[Arrival], at_least: int
    ) -> tuple[Reading, Innovation]:
        by_age = {step - each.step: (each, y) for each, y in arrivals}
        by_age = {age: each for age, each in by_age.items() if age < len(self._past)}
        oldest = max([at_least, *by_age])
        before = self._filter_from(oldest) if any(by_age) else {}
        for age, (packet, y) in by_age.items():
            past = self._past[-1 - age]
            merged = np.where(np.isnan(y), past.measurement.values, y)
            past.measurement = Packet(packet.step, merged, self._kalman.has_reading(merged))
        after = self._filter_from(oldest)
        if not (news := self._sorted_out(by_age, after)):
            return self._detectors.no_reading, after[0]
        reading = self._test_together(step, news, self._rise(before, after, news))
        if any_raised(reading.discarded):
            for age, each in news.items():
                past = self._past[-1 - age]
                past.refused = past.refused | (reading.discarded & each.packet.mask)
            after = self._filter_from(oldest) if any(news) else after
        return reading, after[0]

    def _filter_from(self, oldest: int) -> dict[int, Innovation]:
        """Each step's innovation, by its age."""
        estimate: Estimate = self._past[-1 - oldest].prior
        innovations = {}
        for age in range(oldest, -1, -1):
            past = self._past[-1 - age]
            past.prior, measurement = estimate, past.measurement
            innovations[age] = self._kalman.innovate(estimate, measurement.values, measurement.mask)
            if past.applied is not None:
                estimate = self._kalman.predict(self._updated(past, innovations[age]), past.applied)
        return innovations

    def _sorted_out(
        self, by_age: dict[int, Arrival], innovations: dict[int, Innovation]
    ) -> dict[int, _News]:
        """Oldest first. The receiver is told which devices were of use."""
        self._newest, news = self._detectors.no_reading.z, {}
        refused = np.zeros(self._newest.shape, bool)
        for age, (packet, y) in by_age.items():
            read = innovations[age].read
            assert read is not None
            usable = np.isfinite(y) & read
            refused |= np.isfinite(y) & ~read
            self._newest = np.where(usable, y, self._newest)
            news[age] = _News(
                packet.where(np.asarray(usable.any(axis=1))), innovations[age], usable
            )
        self._receiver.note_used(np.isfinite(self._newest), refused)
        return news

    def _rise(
        self, before: dict[int, Innovation], after: dict[int, Innovation], news: dict[int, _News]
    ) -> Array:
        """A measurement that was discarded earlier tells nothing now."""
        rise = np.zeros(len(self.mean))
        for age, innovation in after.items():
            counts = ~self._past[-1 - age].refused | (age in news and news[age].packet.mask)
            earlier = before[age].evidence.g if before else 0
            rise += np.where(counts, innovation.evidence.g - earlier, 0)
        return np.maximum(rise, 0) if before else after[0].evidence.g

    def _test_together(self, step: int, news: dict[int, _News], g: Array) -> Reading:
        """The detectors are shown each trial's newest part, with the g of all the parts."""
        packet, innovation, measured = next(iter(news.values()))
        evidence, received, steps = innovation.evidence, packet.values, packet.step
        degrees, some = measured.sum(axis=1), packet.mask
        for packet, innovation, usable in list(news.values())[1:]:
            newer, signals = packet.mask, zip(innovation.evidence[:3], evidence, strict=False)
            y, z, whitened = (choose(newer, *pair) for pair in signals)
            evidence = Evidence(y, z, whitened, g)
            received = choose(newer, packet.values, received)
            measured = np.where(newer[:, None], usable, measured)
            steps = np.where(newer, packet.step, steps)  # type: ignore[assignment]
            degrees, some = degrees + usable.sum(axis=1), some | newer
        whitened, g = self.complete(step, evidence.whitened, measured, g, degrees)
        pooled = Innovation(evidence._replace(whitened=whitened, g=g), some, some, None)
        newest = self._past[-1 - min(news)]
        refused = newest.refused
        reading = self._test_in(
            newest, Packet(packet.step, received, some), pooled, self._detectors.no_reading
        )
        newest.refused = refused  # each part is refused in its own step
        z = np.where(measured, reading.z, np.nan)
        return replace(reading, measured=np.where(some, steps, -1), z=z)


class ScreeningPartialTracker(ScreeningTracker, PartialTracker):
    """An alarm does not say which device lied, so all that came with it is discarded."""
