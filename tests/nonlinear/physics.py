"""The plants' equations, written from their sources and sharing nothing with the product."""

import numpy as np

from sigmaloop.plant.plant import origin_of
from sigmaloop.simulation.assembly import build_motion

AREAS, OUTLETS = np.array([28, 32, 28, 32]), np.array([0.071, 0.057, 0.071, 0.057])
RICKER_REST = [
    44.49999958, 13.53296997, 36.64788063, 110, 60.95327313, 25.02232232, 39.25777018, 47.03024823,
]  # fmt: skip


def tank(h, v, pumps=(3.33, 3.35), valves=(0.7, 0.6)):
    q, (one, two) = OUTLETS * np.sqrt(2 * 981 * np.maximum(h, 0)), np.multiply(pumps, v)
    inflow = [
        q[2] + valves[0] * one,
        q[3] + valves[1] * two,
        (1 - valves[1]) * two,
        (1 - valves[0]) * one,
    ]
    return (inflow - q) / AREAS


def nmp_tank(h, v):
    return tank(h, v, (3.14, 3.29), (0.43, 0.34))


def tank_levels(volts):
    """The minimum-phase equilibrium, in closed form."""
    one, two = 3.33 * volts, 3.35 * volts
    flows = np.array([0.7 * one + 0.4 * two, 0.6 * two + 0.3 * one, 0.4 * two, 0.3 * one])
    return (flows / OUTLETS) ** 2 / (2 * 981)


def pendulum(x, u):
    _, speed, angle, spin = x
    ml, cos, sin = 0.2 * 0.3, np.cos(angle), np.sin(angle)
    masses = [[0.7, -ml * cos], [-ml * cos, 0.006 + ml * 0.3]]
    pushes = np.linalg.solve(masses, [u[0] - 0.1 * speed - ml * spin**2 * sin, ml * 9.8 * sin])
    return np.array([speed, pushes[0], spin, pushes[1]])


def pressure(x):
    return sum(x[:3]) * 8.314 * 373 / (122 - x[3] / 8.3)


def ricker(x, u):
    P, y, valves = pressure(x), x[:3] / sum(x[:3]), x[4:]
    r = 0.00117 * (y[0] * P) ** 1.2 * (y[2] * P) ** 0.4
    F = valves * [3.3046, 0.2246, 0.00352 * np.sqrt(P - 100), 0.0417 * np.sqrt(P - 100)]
    level_loop = 47.03024823 - 1.4 * (110 / 8.3 / 0.3 - x[3] / 8.3 / 0.3)
    gases = np.array([0.485, 0.005, 0.51]) * F[0] + [F[1] - r, 0, -r] - y * F[2]
    return np.array([*gases, r - F[3], *(np.clip([*u, level_loop], 0, 100) - valves) / 0.00277])


def after(plant, x, u, steps):
    """The product's own state after so many noise-free steps under a constant input."""
    motion = build_motion(origin_of(plant).physics)
    whole = np.array([[*x, *plant.operating_point.x[len(x) :]]], float)
    for _ in range(steps):
        whole = motion.step(whole, np.array([u], float))
    return whole[0]
