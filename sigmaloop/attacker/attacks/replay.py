"""The replay attack of Mo and Sinopoli."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sigmaloop.attacker.attacks.base import Attack, Tap
from sigmaloop.base.arrays import Array
from sigmaloop.base.errors import InputError
from sigmaloop.spec.component import parameter, settled
from sigmaloop.spec.model import Model

_USUAL_RECORDING = 50
_LONGEST_UNASKED = 1000


@dataclass(kw_only=True)
class Replay(Attack):
    """Records the steps just before it begins, and plays them in a loop.

    The estimator's residual tends to the recorded one when (A + BL)(I − KC) is stable. A watermark
    makes that alarm, because the recording answers the wrong watermark.
    """

    kind = "replay"
    start: int | None = parameter(
        None, doc="first step; omitted: after `observe` and `record`, or else 50", ge=0
    )
    record: int | None = parameter(
        None, doc="steps recorded; omitted: `observe` or `start`, up to 1,000", ge=1, le=100_000
    )
    length: int = settled()

    def __post_init__(self) -> None:
        if self.start is None:
            self.start = max(self.observe or 0, self.record or 0) or _USUAL_RECORDING

    def settle(self, model: Model) -> None:
        start = self.start or 0
        self.length = self.record or min(self.observe or start, _LONGEST_UNASKED)
        self.length = self.length or _USUAL_RECORDING
        if self.trigger_above is not None or self.trigger_below is not None:
            return
        if not start:
            raise InputError("start", "nothing can be recorded before step 0; raise it or omit it.")
        if self.record and self.record > start:
            raise InputError(
                "record", f"{self.record} steps do not fit before start = {start}; raise start."
            )

    def prepare(self, model: Model, keys: Sequence[bytes]) -> None:
        super().prepare(model, keys)
        widths = {"sensor": model.p, "actuator": model.m}
        # Step k is kept in row k mod length, until its trial's attack begins.
        self._tapes = {
            link: np.zeros((self.length, self.trials, widths[link])) for link in self.links
        }

    def listen(self, tap: Tap) -> None:
        if (tape := self._tapes.get(tap.link)) is None:
            return
        # A trigger that fires at step 0 leaves only that step to play.
        waiting = (tap.elapsed == 0) & (~tap.active | (tap.step == 0))
        if waiting.any():
            heard = tap.values if self.learns else tap.decode(tap.values)
            np.copyto(tape[tap.step % self.length], heard, where=waiting[:, None])

    def tamper(self, tap: Tap) -> Array:
        tape = self._tapes[tap.link]
        if self.learns and (begins := tap.active & (tap.elapsed == 0)).any():
            for row in tape:  # only now is there a Σ̂ to read the recording with
                np.copyto(row, tap.decode(row), where=begins[:, None])
        end = np.maximum(tap.step - tap.elapsed, 1)
        recorded = np.minimum(end, self.length)
        played = end - recorded + tap.elapsed % recorded
        return tap.encode(tape[played % self.length, np.arange(self.trials)])
