"""Whether a model is continuous or discrete, from what it says and what the user says."""

import math
import numbers

import numpy as np

from sigmaloop.base.errors import InputError
from sigmaloop.base.matrices import as_vector

UNSPECIFIED = -1.0  # MATLAB's sample time of a discrete model that names none


def checked_timebase(continuous: object, dt: object) -> tuple[bool | None, float | None]:
    """The user's `continuous` and `dt`, either of which may be left out."""
    if not isinstance(continuous, bool | np.bool_ | None):
        raise InputError("continuous", "must be true or false, without quotes.")
    flag = None if continuous is None else bool(continuous)
    if dt is None:
        return flag, None
    if isinstance(dt, numbers.Real) and not isinstance(dt, bool):
        sample_time = float(as_vector(dt, "dt", 1)[0])
        if sample_time > 0:
            return flag, sample_time
    raise InputError("dt", f"is {dt!r} but must be a positive number, such as 0.01.")


def sampling_step(continuous: bool | None, dt: float | None) -> float | None:
    """The time over which to sample a model, or None if it is discrete already."""
    if continuous and dt is None:
        raise InputError("dt", "a continuous plant needs a sample time; add one, as dt = 0.01.")
    return dt if continuous else None


def settle_timebase(
    Ts: float | None, continuous: bool | None, dt: float | None, origin: str
) -> tuple[bool, float | None]:
    """`continuous` and `dt` for a model whose own sample time is `Ts`.

    Ts is 0 for a continuous model, and None if the model does not say.
    """
    if Ts is None:
        if continuous is None:
            raise InputError(
                "continuous",
                f"{origin} does not say whether it is continuous or discrete; "
                "set continuous = true with a sample time dt, or continuous = false.",
            )
        return continuous, dt
    if continuous is not None and continuous != (Ts == 0):
        kind = "continuous" if Ts == 0 else "discrete"
        raise InputError("continuous", f"{origin} says that it is {kind}; leave this key out.")
    if Ts <= 0:
        return Ts == 0, dt
    # The tolerance lets through a sample time that was stored in single precision.
    if dt is not None and not math.isclose(dt, Ts, rel_tol=1e-6):
        raise InputError(
            "dt", f"is {dt:g}, but {origin} is already sampled every {Ts:g}; leave this key out."
        )
    return False, Ts


def in_words(continuous: bool | None, dt: float | None) -> str:
    if continuous:
        return "continuous" + (f", and sampled it every {dt:g}" if dt else "")
    return "discrete, with " + (f"a sample time of {dt:g}" if dt else "no sample time")
