"""Comparing a run's trace with the same seed inside a batch."""

import numpy as np

import launch
from tests.support import frames, signal


def assert_engines_agree(scenario, folder, seeds=(3, 4, 5), lanes=(1,)):
    batch = frames(scenario, seeds)
    for lane in lanes:
        trace = launch.run(scenario, folder / str(lane), engine="local", seed=seeds[lane]).trace
        for name in ("x", "xhat", "applied"):
            if batch[name].size:
                expected = batch[name][:, lane]
                size = abs(expected).max()
                np.testing.assert_allclose(signal(trace, name), expected, rtol=0, atol=1e-9 * size)
        for name in ("statistic", "alarm", "attacked"):
            expected = np.broadcast_to(batch[name].T, (len(seeds), scenario.steps))[lane]
            np.testing.assert_allclose(trace[name], expected, rtol=1e-6, atol=1e-6)
    return batch
