"""The traces of many trials, sorted by who could know each column."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from sigmaloop.base.arrays import AnyArray, Array, choose
from sigmaloop.defender.alarms import step_alarm
from sigmaloop.defender.estimator import Defender
from sigmaloop.simulation.batch import simulate
from sigmaloop.simulation.closed_loop import ClosedLoop, Frame
from sigmaloop.simulation.scores import Measures
from sigmaloop.spec.experiment import Experiment
from sigmaloop.spec.model import Model

# Each file's signals, with the size of the model that gives their width; and then its scalars.
_SIGNALS = {
    "observations": {"y": "p", "z": "p", "xhat": "n", "u": "m"},
    "labels": {},
    "truth": {"x": "n", "true_y": "p", "applied": "m"},
}
_SCALARS = {
    "observations": ("statistic", "alarm", "missing", "rejected", "discarded"),
    "labels": ("attacked", "unsafe"),
    "truth": ("delta_z", "delta_e", "actuator_alarm"),
}
FILES = tuple(_SIGNALS)
WHOLE = frozenset({*_SCALARS["observations"][1:], *_SCALARS["labels"], "actuator_alarm"})


def column_names(file: str, models: Sequence[Model]) -> list[str]:
    """Wide enough for the largest of the plants."""
    widths = {
        name: max(getattr(model, size) for model in models) for name, size in _SIGNALS[file].items()
    }
    signals = [f"{name}_{index}" for name, width in widths.items() for index in range(width)]
    return [*signals, *_SCALARS[file]]


def trace(
    experiment: Experiment, seeds: Sequence[int], names: Sequence[str], steps_at_once: int,
    keep: Callable[[int, Array], None],
) -> dict[str, AnyArray]:  # fmt: skip
    """The trials' results. `keep` is given each stretch's first step, and its rows.

    Those are shaped (trials, steps, names), and mean nothing past a trial's end.
    """
    rows, first, held = np.full((steps_at_once, len(names), len(seeds)), np.nan), 0, 0
    places = {name: place for place, name in enumerate(names)}

    def note(step: int, loop: ClosedLoop, frame: Frame, measures: Measures) -> None:
        nonlocal first, held
        if held == steps_at_once:
            keep(first, rows.transpose(2, 0, 1))
            first, held = step, 0
        for name, values in (_observed(loop.estimator) | _unobserved(frame, measures)).items():
            if name in places:
                rows[held, places[name]] = values
            else:
                for index, channel in enumerate(np.asarray(values).T):
                    rows[held, places[f"{name}_{index}"]] = channel
        held += 1

    results = simulate(experiment, seeds, note)
    keep(first, rows[:held].transpose(2, 0, 1))
    return results


def _observed(estimator: Defender) -> dict[str, ArrayLike]:
    """All of this comes from inside the estimator, so nothing else can leak into it."""
    decision = estimator.decision
    reading, link = decision.reading, decision.link
    y = np.full_like(reading.z, np.nan)
    for packet, signal in estimator.arrivals:
        y = choose(packet.mask & (reading.measured == packet.step), signal, y)
    return {
        "y": y, "z": reading.z, "xhat": decision.xhat, "u": decision.u,
        "statistic": reading.statistics[0], "alarm": step_alarm(reading, link)[0],
        "missing": link.missing, "rejected": link.rejected, "discarded": reading.discarded,
    }  # fmt: skip


def _unobserved(frame: Frame, measures: Measures) -> dict[str, ArrayLike]:
    return {
        "attacked": frame.attacked, "unsafe": measures["unsafe_steps"],
        "x": frame.x, "true_y": frame.y, "applied": frame.applied, "delta_z": measures["delta_z"],
        "delta_e": measures["delta_e"], "actuator_alarm": frame.actuator_link.alarm,
    }  # fmt: skip
