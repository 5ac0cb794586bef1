"""Which candidate drives the controller.

It changes only if the present one stops fitting, or if one that leaves out less has fitted for long
enough. That wait doubles each time the same candidate fails in use, so an attacker who goes on and
off can cause only about log₂(steps) changes.
"""

import numpy as np

from sigmaloop.base.arrays import Array, Counts, Mask


class Choice:
    """Signals are (candidates, trials). `used` has each trial's candidate."""

    def __init__(self, left_out: Mask, readmit: int, trials: int) -> None:
        self._within: Mask = ~(left_out @ ~left_out.T)  # [a, b]: a leaves out no more than b
        self._sizes, self._readmit = left_out.sum(axis=1, keepdims=True), readmit
        self._trials = np.arange(trials)
        self._fitted = np.full((len(left_out), trials), readmit)  # steps in a row
        self._failures = np.zeros((len(left_out), trials), np.int64)  # while in use
        self.used: Counts = np.zeros(trials, np.int64)

    @property
    def watched(self) -> Mask:
        """The one in use, and those that could take its place by taking devices back."""
        return self._within[:, self.used]

    def note(self, fits: Mask) -> Mask:
        """Gives the trials in which the one in use does not fit."""
        self._fitted += 1
        self._fitted *= fits
        return np.asarray(~fits[self.used, self._trials])

    def choose(self, failed: Mask, fits: Mask, scores: Array) -> Mask:
        """Gives the trials in which none fits. Those keep the one that they have."""
        if not (failed.any() or self.used.any()):
            return failed
        waits = self._readmit * 2.0 ** (self._failures - 1).clip(0)
        believed = self._fitted >= waits
        believed[self.used, self._trials] = ~failed
        allowed = fits & (failed | (self.watched & believed))
        # First one that has fitted for long, then one that leaves out little, then the best fit.
        ranks = ~believed * (self._sizes.max() + 1) + self._sizes + np.arctan(scores) / np.pi
        chosen = np.where(allowed, ranks, np.inf).argmin(axis=0)
        some = np.asarray(allowed.any(axis=0))
        self._failures[self.used, self._trials] += failed & some
        self.used = np.where(some, chosen, self.used)
        return ~some
