"""Logs of plants whose truth is known."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter


def open_loop(num=(0, 0.5), den=(1, -0.8), steps=3000, seed=0, noise=0.05):
    draw = np.random.default_rng(seed)
    u = draw.normal(size=steps // 3 + 1).repeat(3)[:steps]
    y = lfilter(num, den, u) + noise * draw.normal(size=steps)
    return pd.DataFrame({"valve [%]": 40 + u, "level [cm]": 100 + y})


def closed_loop(pole=0.9, excitation=0.5, steps=6000, seed=0):
    """x⁺ = pole x + u + w, under u = −0.6 y + a test signal."""
    x, rows = 0.0, []
    for w, v, r in np.random.default_rng(seed).normal(size=(steps, 3)):
        y = x + 0.2 * v
        rows.append((u := -0.6 * y + excitation * r, y))
        x = pole * x + u + 0.5 * w
    return pd.DataFrame(rows, columns=["valve", "level"])


def pulse_response(plant, steps):
    return [(plant.C @ np.linalg.matrix_power(plant.A, k) @ plant.B).item() for k in range(steps)]
