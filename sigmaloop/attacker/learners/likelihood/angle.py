"""The most likely Σ among the plane rotations that Algorithm 1 draws at p = 2."""

import numpy as np

from sigmaloop.base.arrays import Array, Mask

_STARTS = np.linspace(-np.pi / 2, np.pi / 2, 9)
_ITERATIONS = 12
_LONGEST_STEP = 0.2
ANGLE_LIMIT = 0.4  # radians: the largest standard error of an angle that counts as identified
RIVAL_ODDS = 20.0  # how much likelier it must be than any other maximum further off than that


def likely_rotation(factor: Array, target: Array) -> tuple[Array, Mask]:
    """Σ̂ from min ½‖factor·vec Σ⁻¹ − target‖², and whether the data single it out.

    A rotation keeps volumes, so the likelihood's determinant term is constant.
    """
    by_cos, by_sin = factor[:, :, 0] + factor[:, :, 3], factor[:, :, 2] - factor[:, :, 1]
    angles = np.repeat(_STARTS[:, None], len(target), axis=1)
    for _ in range(_ITERATIONS):
        cos, sin = np.cos(angles)[..., None], np.sin(angles)[..., None]
        fitted, slope = cos * by_cos + sin * by_sin, cos * by_sin - sin * by_cos
        error = fitted - target
        information = np.vecdot(slope, slope)
        curvature = information - np.vecdot(error, fitted)
        step = np.clip(np.vecdot(error, slope) / np.abs(curvature), -_LONGEST_STEP, _LONGEST_STEP)
        angles = np.clip(angles - step, -np.pi / 2, np.pi / 2)

    costs = np.vecdot(error, error) / 2
    best = costs.argmin(axis=0), np.arange(len(target))
    angle = angles[best]
    rivals = (np.abs(angles - angle) > ANGLE_LIMIT) & (costs < costs[best] + np.log(RIVAL_ODDS))
    sigma = np.stack([np.cos(angle), np.sin(angle), -np.sin(angle), np.cos(angle)], axis=1)
    return sigma.reshape(-1, 2, 2), (information[best] > ANGLE_LIMIT**-2) & ~rivals.any(axis=0)
