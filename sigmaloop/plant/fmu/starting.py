"""Putting an FMU at a chosen state, where its states take no start values of their own.

A modeller often starts a state by a parameter such as h0, or by an equation. Each way round that
is tried before it is trusted.
"""

import numpy as np

from sigmaloop.base.arrays import Array
from sigmaloop.plant.fmu.variables import Variables
from sigmaloop.spec.physics import Starts

_MOST_CANDIDATES = 200  # each costs an instance
_FAR = 0.1  # of a variable's size; what is not linear in it shows by then


def own_starts(fmu: Variables, states: list[str], x: Array, u: Array) -> Starts | None:
    """If the start value of each state is what the state then is."""
    starts = Starts(tuple(states))
    settable = states and set(states) <= set(fmu.about["with_start"])
    moved = x + 1e-3 * (abs(x) + 1e-3)
    return starts if settable and _reaches(fmu, starts, states, moved, u) else None


def other_starts(fmu: Variables, states: list[str], x: Array, u: Array, dt: float) -> Starts | None:
    """`x` is where it starts by itself."""
    far = x + _FAR / 2 * (abs(x) + _FAR)
    # The second is beyond the standard, but OpenModelica's exports allow it.
    for starts in (_through_others(fmu, states, x, u), Starts(tuple(states), late=True)):
        reaches = starts and _reaches(fmu, starts, states, far, u)
        if starts and reaches and _does_no_more(fmu, starts, states, far, u, dt):
            return starts
    return None


def _through_others(fmu: Variables, states: list[str], x: Array, u: Array) -> Starts | None:
    """The first variables that between them move every state."""
    candidates, effects = _candidates(fmu, states, x, u), np.empty((0, len(x)))
    names: list[str] = []
    for name, value in candidates.items():
        step = _FAR * (abs(value) or 1)
        moved = fmu.at(Starts((name,)), np.append(value + step, u)[None], states)
        more = np.vstack([effects, (moved - x) / step])
        if np.isfinite(more).all() and np.linalg.matrix_rank(more, rtol=1e-6) == len(more):
            names, effects = [*names, name], more
        if len(names) == len(states):
            gain = np.asarray(np.linalg.inv(effects.T), np.float64)
            return Starts(tuple(names), gain, [candidates[each] for each in names] - gain @ x)
    return None


def _candidates(fmu: Variables, states: list[str], x: Array, u: Array) -> dict[str, float]:
    """With their values. Last come the parameters that are likelier to be in the equations."""
    about = fmu.about
    names = list({*about["with_start"]} & {*about["reals"]} - {*about["inputs"]})
    values = dict(zip(names, fmu.first(names, u).tolist(), strict=True))

    def doubt(name: str) -> tuple[bool, bool, bool, str]:
        return name not in states, name in about["parameters"], values[name] not in x, name

    return {name: values[name] for name in sorted(names, key=doubt)[:_MOST_CANDIDATES]}


def _reaches(fmu: Variables, starts: Starts, states: list[str], x: Array, u: Array) -> bool:
    found = fmu.at(starts, np.append(x, u)[None], states)
    return bool(np.allclose(found, x, 1e-5 if fmu.is_coarse(states) else 1e-9, 0))


def _does_no_more(
    fmu: Variables, starts: Starts, states: list[str], x: Array, u: Array, dt: float
) -> bool:
    """A parameter that the equations use too would give false slopes.

    The derivatives at a state that a run has reached then differ from those of a start there.
    So they do if setting a state does not refresh them.
    """
    rates, inputs = [fmu.about["rates"][each] for each in states], u + 0.01 * np.maximum(abs(u), 1)
    ran = fmu.stepped(starts, np.append(x, u), inputs[None], [*states, *rates], 2, dt, 1)[0, -1]
    reached, running = np.split(ran, 2)
    before, started = fmu.at(starts, np.c_[[x, reached], [inputs, inputs]], rates)
    allowed = 0.01 * abs(started - before) + 1e-6 * abs(started) + 1e-12
    return bool((abs(started - running) <= allowed).all())
