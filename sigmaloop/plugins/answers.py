"""What each method of a plug-in must answer. A check takes the answer, then the call's arguments.

Shapes are held strictly, because NumPy would broadcast many wrong ones into wrong results.
"""

import copy
import math
from collections.abc import Callable
from numbers import Real

import numpy as np

from sigmaloop.attacker.attacks.base import Attack, Tap
from sigmaloop.attacker.learners.base import Guess, Learner
from sigmaloop.base.arrays import AnyArray, Array, Mask
from sigmaloop.base.keystream import seed_key
from sigmaloop.defender.controllers.base import Controller
from sigmaloop.defender.detectors.base import Detector, Evidence
from sigmaloop.defender.estimators.base import Estimator
from sigmaloop.link.codes.base import Code
from sigmaloop.plant.nonlinear.base import NonlinearPlant
from sigmaloop.spec.component import Link
from sigmaloop.spec.model import Model

Method = Callable[..., object]


class WrongAnswer(Exception):
    """The rest of a sentence that begins with the method's name."""


def _array(
    answer: object, shape: tuple[int, ...], axes: str, dtype: type = float, *, shared: bool = False
) -> AnyArray:
    """A copy of `answer`. With `shared`, a first axis of length 1 may stand for every trial."""
    array = np.asarray(answer)
    fits = array.shape == shape or (shared and array.shape == (1, *shape[1:]))
    if fits and array.dtype.kind in ("b" if dtype is bool else "biuf"):
        return np.array(array, dtype)
    given = "None" if answer is None else f"{array.dtype.name} of shape {array.shape}"
    wanted = "booleans" if dtype is bool else "real numbers"
    raise WrongAnswer(f"returned {given}; return {wanted} of shape {axes}, here {shape}")


def _tampered(attack: Attack, answer: object, tap: Tap) -> Array:
    return _array(answer, tap.values.shape, "(trials, width)", shared=True)


def _withheld(attack: Attack, answer: object, tap: Tap) -> Mask | None:
    if answer is None:
        return None
    return _array(
        np.atleast_1d(np.asarray(answer)), (len(tap.values),), "(trials,)", bool, shared=True
    )


def _calibrated(detector: Detector, answer: object, model: Model) -> None:
    threshold = getattr(detector, "threshold", None)
    if not isinstance(threshold, Real) or math.isnan(threshold):
        raise WrongAnswer(
            "must set self.threshold to a number, such as self.simulated_threshold(model)"
        )


def _statistic(detector: Detector, answer: object, evidence: Evidence) -> Array:
    if np.shape(detector.memory)[:1] != evidence.g.shape:
        raise WrongAnswer(
            f"left self.memory with shape {np.shape(detector.memory)}; make trials its first axis"
        )
    return _array(answer, evidence.g.shape, "(trials,)")


def _alarms(detector: Detector, answer: object, statistic: Array) -> Mask:
    return _array(answer, statistic.shape, "(trials,)", bool)


def _guess(learner: Learner, answer: object) -> Guess:
    if not isinstance(answer, Guess):
        raise WrongAnswer(f"returned {type(answer).__name__}; return Guess(sigma, identified)")
    trials, p = learner.trials, learner.model.p
    return Guess(
        _array(answer.sigma, (trials, p, p), "(trials, p, p)", shared=True),
        _array(np.atleast_1d(answer.identified), (trials,), "(trials,)", bool, shared=True),
    )


def _matrices(code: Code, answer: object, epoch: int) -> Array:
    shape = (len(code.keys), code.width, code.width)
    return _array(answer, shape, "(trials, width, width)", shared=True)


def _encoded(code: Code, answer: object, step: int, signal: Array) -> Array:
    return _array(answer, (len(signal), code.width + code.tag_words), "(trials, width)")


def _decoded(code: Code, answer: object, step: int, payload: Array) -> Array:
    return _array(answer, (len(payload), code.width), "(trials, width)")


def _round_trip(code: Code, answer: object, model: Model, link: Link) -> None:
    """Try two separate ends, as on the network: in the batch engine they share one object."""
    width = model.p if link == "sensor" else model.m
    keys = [seed_key(trial, "round trip") for trial in range(width + 1)]
    sender, receiver = copy.deepcopy(code), copy.deepcopy(code)
    sender.prepare(width, keys)
    receiver.prepare(width, keys)
    signal = np.cos(np.arange(len(keys) * width)).reshape(len(keys), width)
    packets = {step: sender.encode(step, signal) for step in (0, code.period or 1)}
    for step in reversed(packets):
        if not np.allclose(receiver.decode(step, packets[step]), signal, rtol=0, atol=1e-6):
            code.warn(
                "the receiver does not get back what the sender encoded; `decode` should undo "
                "`encode`, and both depend only on the step and self.uniforms."
            )
            return


def _estimate(estimator: Estimator, answer: object, state: Array, other: Array) -> Array:
    return _array(answer, state.shape, "(trials, states)" if estimator.batched else "(states,)")


def _command(controller: Controller, answer: object, step: int, xhat: Array, y: Array) -> Array:
    axes = "(trials, inputs)" if controller.batched else "(inputs,)"
    return _array(answer, (*xhat.shape[:-1], controller.model.m), axes)


def _rates(plant: NonlinearPlant, answer: object, x: Array, u: Array) -> Array:
    return _array(answer, x.shape, "(trials, states)")


def _outputs(plant: NonlinearPlant, answer: object, x: Array) -> Array:
    return _array(answer, (len(x), len(plant.outputs)), "(trials, outputs)")


def _derived(plant: NonlinearPlant, answer: object, x: Array) -> Array:
    return _array(answer, (len(x), len(plant.derived)), "(trials, derived)")


CHECKS: dict[str, dict[str, Method | None]] = {
    "attack": {
        "settle": None,
        "prepare": None,
        "listen": None,
        "tamper": _tampered,
        "withhold": _withheld,
    },
    "code": {
        "settle": _round_trip,
        "prepare": None,
        "sigma": _matrices,
        "inverse": _matrices,
        "encode": _encoded,
        "decode": _decoded,
    },
    "detector": {
        "settle": _calibrated,
        "prepare": None,
        "statistic": _statistic,
        "alarms": _alarms,
        "advance": None,
    },
    "estimator": {"settle": None, "prepare": None, "update": _estimate, "predict": _estimate},
    "controller": {"settle": None, "prepare": None, "command": _command, "clipped": None},
    "learner": {"prepare": None, "observe": None, "rotate": None, "guess": _guess},
    "plant": {"f": _rates, "h": _outputs, "derive": _derived},
}
