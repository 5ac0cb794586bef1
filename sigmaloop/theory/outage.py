"""How near the state comes to its limits when packets go missing in a given pattern.

For a fixed pattern the loop is linear, so the state stays Gaussian, and its mean and covariance can
be followed exactly. They are followed along the scenario's own path: from its first state, through
each set-point and each load. The filter knows of a lost measurement. Nobody tells it of a lost
command. The links' own faults and the detectors play no part.

A limit on the input clips the mean. For the covariance it lowers the controller's gain to what is
left of it at five deviations, so the spread is that of the excursions that matter.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sigmaloop.base.arrays import Array, Counts, Mask
from sigmaloop.spec.experiment import Experiment
from sigmaloop.spec.model import Model
from sigmaloop.theory.covariance import SETTLED
from sigmaloop.theory.drive import drive_of, noise_of
from sigmaloop.theory.feedback import as_estimate_feedback
from sigmaloop.theory.limits import DEVIATIONS, Limits, shutdown_limits

LEAD = 32  # steps before an event, from which an outage can reach into it
_AT_REST = 1e-4  # deviations a step
_LONGEST_PATH = 10_000  # steps in which the loop is not at rest
_AFTER_THE_RUN = 1000  # steps; a loop that is still on its way is followed so much further
_BLIND = 1e12  # times the filter's steady covariance; it is then lost for good


class Belief(NamedTuple):
    """Of (x, the defender's prediction, the last input), with a first axis for the patterns."""

    mean: Array
    covariance: Array
    filters: Array  # the filter's own covariance

    def of(self, patterns: Mask | Counts) -> "Belief":
        return Belief._make(each[patterns] for each in self)


class Course(NamedTuple):
    """Shaped (patterns, steps), with zeros past a pattern's end. 1 is a limit."""

    nearness: Array  # of the mean, with five deviations added
    spread: Array  # of those deviations alone
    in_shutdown: Array  # (patterns,): the greatest nearness after the trip
    stopped: bool = False  # before the patterns had ended


class _Rows(NamedTuple):
    """Signals as rows on the deviations of (the belief, v, the dither)."""

    prior: Array
    residual: Array
    last: Array
    dither: Array
    unforced: Array  # A x


def _rows_of(model: Model, loop: Model) -> _Rows:
    sizes = np.cumsum([model.n, loop.n, model.m, model.p, model.m])
    x, prior, last, v, dither = np.split(np.eye(sizes[-1]), sizes[:-1])
    return _Rows(prior, model.C @ x + v - loop.C @ prior, last, dither, model.A @ x)


class Outages:
    """`steps` are those of the attack-free path, less those at which it only rests."""

    def __init__(self, experiment: Experiment, limits: Limits) -> None:
        self._experiment, self._model, self._limits = experiment, experiment.model, limits
        self._loop = as_estimate_feedback(replace(self._model, watermark=0 * self._model.watermark))
        self._drive, self._noise = drive_of(experiment), noise_of(experiment)
        actuator = experiment.estimator.actuator
        self._ends, self._holds = (actuator.u_min, actuator.u_max), actuator.on_missing == "hold"
        self._saturates = bool(np.isfinite(self._ends).any())
        n, size = self._model.n, self._model.n + self._loop.n
        self._x, self._last = slice(n), slice(size, None)
        self.size = size + self._model.m
        self._rows = _rows_of(self._model, self._loop)
        self._nudge = 1 + SETTLED * np.eye(self._model.p)  # rounding could leave S singular
        self._blind = _BLIND * np.trace(self._model.P)
        self.steps, self._path, self.complete = self._usual_path()
        self.usual_nearness = self._nearness(self._path, limits).max(axis=1)

    @property
    def movement(self) -> Array:
        """How far the attack-free mean has come by each of `steps`, with no unit."""
        mean = self._path.mean
        scale = np.ptp(mean, axis=0) + self._deviations(self._path).max(axis=0) + 1e-300
        return np.append(0, (abs(np.diff(mean, axis=0)) / scale).max(axis=1).cumsum())

    def follow(
        self, starts: Counts, lost: Mask, ends: Counts, tripped: Mask, stop_at: float | None = None
    ) -> Course:
        """`lost` is (patterns, steps, 2), for the measurement and the command, from `starts` on.

        Each pattern is followed up to and including the step `ends`, where it may have `tripped`.
        All stop once one is within `stop_at` deviations of a limit during the run.
        """
        nearness, spread = np.zeros((2, *lost.shape[:2]))
        belief = self._path.of(self.steps.searchsorted(starts, "right") - 1)
        alive, limits = np.arange(len(starts)), self._limits
        scale = DEVIATIONS / limits.room.min(axis=0)
        last = Belief._make(map(np.zeros_like, belief))
        for age in range(lost.shape[1]):
            step, deviations = starts[alive] + age, self._deviations(belief)[:, self._x]
            now = limits.nearness(belief.mean[:, self._x], DEVIATIONS * deviations).max(axis=1)
            now[~(np.einsum("kii->k", belief.filters) <= self._blind)] = np.inf
            nearness[alive, age] = now
            spread[alive, age] = (scale * deviations).max(axis=1)
            going = (age < ends[alive]) & (now < _BLIND)
            if now.max() > 1:
                in_run = step < self._experiment.steps
                going &= in_run | (now <= 1)
                if stop_at is not None:
                    sure = limits.nearness(belief.mean[:, self._x], stop_at * deviations) > 1
                    if sure[in_run].any():
                        return Course(nearness, spread, np.zeros(len(starts)), stopped=True)
            belief = self._next(belief, step, ~lost[alive, age])
            if not going.all():
                for kept, values in zip(last, belief, strict=True):
                    kept[alive[~going]] = values[~going]
                alive, belief = alive[going], belief.of(going)
                if not alive.size:
                    break
        in_shutdown = np.zeros(len(starts))
        if self._experiment.shutdown and tripped.any():
            in_shutdown[tripped] = self._shut_down(last.of(tripped), (starts + ends + 1)[tripped])
        return Course(nearness, spread, in_shutdown)

    def _usual_path(self) -> tuple[Counts, Belief, bool]:
        """The last result is whether it got to the end of the run."""
        model, plan, run = self._model, self._experiment.plant, self._experiment.steps
        first_input = np.zeros(model.m) + self._experiment.estimator.actuator.first_input
        mean = np.concatenate([plan.start, self._loop.first_estimate, first_input])
        covariance = np.zeros((1, self.size, self.size))
        if plan.start_covariance is not None:
            covariance[0, self._x, self._x] = plan.start_covariance
        step, belief, arrive = (
            0,
            Belief(mean[None], covariance, model.P[None]),
            np.ones((1, 2), bool),
        )
        path: dict[int, Belief] = {}
        while len(path) < _LONGEST_PATH and step < run + min(3 * run, _AFTER_THE_RUN):
            path[step] = before = belief
            if not len(path) % 16 and self._nearness(belief, self._limits).max() > 10:
                step = run
                break
            belief, step = self._next(belief, np.array([step]), arrive), step + 1
            if self._rests(before, belief):
                coming = self._drive.steps[(self._drive.steps >= step) & (self._drive.steps < run)]
                if not coming.size:
                    step = run
                    break
                step = max(step, int(coming[0]) - LEAD)
        beliefs = Belief._make(map(np.concatenate, zip(*path.values(), strict=True)))
        return np.array(list(path)), beliefs, step >= run

    def _rests(self, before: Belief, after: Belief) -> bool:
        deviations = self._deviations(after)
        moved = abs(after.mean - before.mean) + abs(deviations - self._deviations(before))
        return bool((moved <= _AT_REST * deviations + 1e-12 * abs(after.mean)).all())

    def _next(self, belief: Belief, step: Counts, arrive: Mask) -> Belief:
        model, loop, noise, (mean, covariance, P) = self._model, self._loop, self._noise, belief
        (count, size), x, last = mean.shape, self._x, self._last
        (measured, commanded), drive = arrive.T[:, :, None], self._drive.at(step)
        K, P = self._filtered(P, measured[:, :, None])

        # Each signal is a mean, and its rows on the deviations.
        known, m = self._rows, model.m
        joint = np.zeros((count, *known.dither.shape[1:] * 2))
        joint[:, :size, :size], joint[:, size:-m, size:-m] = covariance, noise.R
        joint[:, -m:, -m:] = noise.dither
        estimate_rows = known.prior + K @ known.residual
        estimate = np.einsum("kij,kj->ki", estimate_rows[:, :, :size], mean)
        command_rows = loop.L @ estimate_rows + known.dither
        command = estimate @ loop.L.T + drive.feedforward
        low, high = self._ends
        if self._saturates:
            variance = (command_rows @ joint * command_rows).sum(axis=2)
            swing = DEVIATIONS * np.sqrt(variance.clip(1e-300))
            below, above = ((end - command) / swing for end in self._ends)
            command_rows *= (above.clip(-1, 1) - below.clip(-1, 1))[:, :, None] / 2
            command = command.clip(*self._ends)
        held, held_rows = self._holds * mean[:, last], self._holds * known.last
        applied = np.where(commanded, command, np.minimum(np.maximum(held, low), high))
        applied_rows = np.where(commanded[:, :, None], command_rows, held_rows)

        moved = mean[:, x] @ model.A.T + applied @ model.B.T + drive.plant
        predicted = estimate @ loop.A.T + command @ loop.B.T + drive.defender
        moved_rows = known.unforced + model.B @ applied_rows
        predicted_rows = loop.A @ estimate_rows + loop.B @ command_rows
        rows = np.concatenate([moved_rows, predicted_rows, applied_rows], axis=1)
        covariance = rows @ joint @ np.ascontiguousarray(rows.mT)
        covariance[:, x, x] += noise.Q
        return Belief(np.concatenate([moved, predicted, applied], axis=1), covariance, P)

    def _filtered(self, P: Array, measured: Mask) -> tuple[Array, Array]:
        """The defender's gain, on its compensator's states too, and its next covariance."""
        model = self._model
        K = self._loop.K[None].repeat(len(P), axis=0)
        if not model.optimal_filter or (measured.all() and (P == model.P).all()):
            return K * measured, P
        seen = model.C @ P
        S = seen @ model.C.T + model.R
        K[:, self._x] = np.linalg.solve(S * self._nudge, seen).mT
        K *= measured
        P = model.A @ (P - K[:, self._x] @ seen) @ model.A.T + model.Q
        return K, (P + P.mT) / 2

    def _shut_down(self, belief: Belief, step: Counts) -> Array:
        shutdown, A = self._experiment.shutdown, self._model.A
        assert shutdown
        limits, pushed = shutdown_limits(self._limits, shutdown), self._model.B @ shutdown.input
        mean, covariance = belief.mean[:, self._x], belief.covariance[:, self._x, self._x]
        nearest = np.zeros(len(step))
        for age in range(shutdown.steps):
            now = self._nearness(Belief(mean, covariance, covariance), limits).max(axis=1)
            if (nearest := np.maximum(nearest, now)).min() > 10:
                break
            mean = mean @ A.T + pushed + self._drive.at(step + age).plant
            covariance = A @ covariance @ A.T + self._noise.Q
        return nearest

    def _nearness(self, belief: Belief, limits: Limits) -> Array:
        margin = DEVIATIONS * self._deviations(belief)[:, self._x]
        return limits.nearness(belief.mean[:, self._x], margin)

    @staticmethod
    def _deviations(belief: Belief) -> Array:
        deviations: Array = np.sqrt(abs(belief.covariance.diagonal(0, 1, 2)))
        return deviations
