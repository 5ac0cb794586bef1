"""The IEEE 39-bus power grid, reduced to the swing equations of its 10 generators.

    (2 Hᵢ/ω) δᵢ'' + (D/ω) δᵢ' = Pᵢ − Σⱼ Kᵢⱼ sin(δᵢ − δⱼ − γᵢⱼ)

The network is the effective one of Nishikawa and Motter (2015), with the parameter values of
DataAssimilationBenchmarks.jl (Apache-2.0).
"""

import numpy as np

from sigmaloop.base.arrays import Array
from sigmaloop.spec.component import Table

_FREQUENCY = 376.99  # ω, rad/s
_DAMPING = 50  # D
_INERTIA = np.array([42.0, 30.3, 35.3, 28.6, 26.0, 34.8, 26.4, 24.3, 34.5, 500.0])  # H, s
# fmt: off
_SYNCHRONOUS_ANGLES = np.array([
    5.9868606, 0.1647703, 0.0716515, 0.0204137, 0.2308298,
    0.0592828, 0.0715769, 0.0214184, 0.2507712, 5.8509134,
])
# fmt: on
# K and γ are symmetric. These are their rows below the diagonal.
_COUPLING = [
    [1.13872],
    [1.3606, 2.2804],
    [1.27913, 0.78478, 1.03794],
    [0.57253, 0.35126, 0.46457, 2.74652],
    [1.29139, 0.7923, 1.04788, 2.02512, 0.90643],
    [1.05168, 0.64523, 0.85337, 1.64922, 0.73818, 4.12424],
    [3.17507, 0.60322, 0.72841, 0.76102, 0.34063, 0.76831, 0.62569],
    [1.79796, 0.53391, 0.66613, 0.90347, 0.40439, 0.91213, 0.74282, 1.45153],
    [5.19498, 3.18514, 3.20713, 1.62098, 0.72554, 1.63651, 1.33274, 2.5535, 1.65315],
]
_PHASE_SHIFT = [
    [-0.424993],
    [-0.407542, -0.25156],
    [-0.45506, -0.507004, -0.463292],
    [-0.542788, -0.594733, -0.55102, -0.280295],
    [-0.447445, -0.499389, -0.455677, -0.368015, -0.455744],
    [-0.448656, -0.5006, -0.456888, -0.369226, -0.456955, -0.186934],
    [-0.096801, -0.39692, -0.383467, -0.466193, -0.553921, -0.458578, -0.459789],
    [-0.312634, -0.570127, -0.546355, -0.543906, -0.631635, -0.536292, -0.537502, -0.423441],
    [
        -0.260164,
        -0.320574,
        -0.333899,
        -0.512545,
        -0.600273,
        -0.50493,
        -0.506141,
        -0.19208,
        -0.424783,
    ],
]


def grid_39() -> Table:
    """The IEEE 39-bus grid as 10 generators, each with a power input and an angle sensor."""
    count = len(_INERTIA)
    differences = _SYNCHRONOUS_ANGLES[:, None] - _SYNCHRONOUS_ANGLES
    stiffness = _symmetric(_COUPLING) * np.cos(differences - _symmetric(_PHASE_SHIFT))
    laplacian = np.diag(stiffness.sum(axis=1)) - stiffness
    response = np.diag(_FREQUENCY / (2 * _INERTIA))
    zero, identity = np.zeros((count, count)), np.eye(count)
    generators = range(1, count + 1)
    angles = [f"rotor angle {index} [rad]" for index in generators]
    return {
        "name": "grid-39",
        "source": "IEEE 39-bus system, reduced as in Nishikawa and Motter, 2015; "
        "values from DataAssimilationBenchmarks.jl",
        "A": np.block(
            [[zero, identity], [-response @ laplacian, -response * _DAMPING / _FREQUENCY]]
        ),
        "B": np.vstack([zero, response]),
        # Turning all rotors together changes no speed or power flow: only angles reveal that mode.
        "C": np.hstack([identity, zero]),
        "continuous": True,
        "dt": 1 / 30,  # a phasor measurement unit's usual rate
        "Q": [1e-8] * count + [1e-5] * count,
        "R": 4e-6,  # 2 mrad
        "states": angles + [f"speed deviation {index} [rad/s]" for index in generators],
        "inputs": [f"mechanical power {index} [p.u.]" for index in generators],
        "outputs": angles,
    }


def _symmetric(rows: list[list[float]]) -> Array:
    lower = np.zeros((len(rows) + 1, len(rows) + 1))
    lower[np.tril_indices_from(lower, -1)] = np.concatenate(rows)
    return lower + lower.T
