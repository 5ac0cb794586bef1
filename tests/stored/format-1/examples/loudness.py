"""A learner of your own."""

import numpy as np

from sigmaloop import Guess, Learner


class Loudness(Learner):
    """Takes Σ to be diagonal, and reads each gain from how loud its channel is."""

    kind = "loudness"

    def guess(self):
        sent = np.array([step.sent for step in self.history])  # (steps, trials, p)
        gains = np.sqrt(np.nanmean(sent**2, axis=0)) / self.model.spread.output
        sigma = gains[:, :, None] * np.eye(self.model.p)
        return Guess(sigma, identified=np.full(self.trials, len(sent) >= 10))
