"""A commented scenario to start from, with an attack sized to the plant's own noise."""

import math
import os
from pathlib import Path

import numpy as np
import tomli_w

from sigmaloop.base.text import typed_path
from sigmaloop.plant.built_in.limits import LIMITS
from sigmaloop.plant.files.choose import ROLES
from sigmaloop.scenario.scenario import Scenario, experiment_of
from sigmaloop.spec.component import Table
from sigmaloop.spec.model import Model
from sigmaloop.spec.tables import match, spelling

_PATH_KEYS = ("file", *ROLES)
_START, _LONGEST_ATTACK = 100, 300
_GROWTH = 1e4  # of the fastest mode during the attack: plain to see, and well short of divergence

_TEMPLATE = """\
# `sigmaloop analyse FILE` judges this scenario, and `sigmaloop run FILE` runs it.
# `sigmaloop list` shows every kind with its keys.
{title}
steps = {steps}
seed = 1                      # omit it to draw one

[plant]                       # n/m/p = {model.n}/{model.m}/{model.p} states, inputs and outputs
{plant}
{controller}{safety}

[detector]
kind = "chi2"                 # or windowed, two-sided, cusum, observer
false_alarm_rate = 0.01       # a step
# An attack counts as exposed once it moves the residual this far. This is the residual's least
# standard deviation, so rescale it and the attack's bound if you change Q or R.
residual_bound = {limit}

[coding]                      # the defence of the sensor link
kind = "none"                 # or fixed, designed, givens, keyed, modular, aead
units = "noise"               # a code mixes the channels in units of their noise, not their own
# period = 5                  # under givens: steps between new matrices, or "auto"

[[attacks]]                   # repeat this table for more attacks
kind = "stealthy"
start = {start}
{bound:<29} # how far the attacker lets the residual move
# learner = "likelihood"      # eavesdrop first, to learn the code
# observe = 20                # for this many steps

# [links.sensor]              # a bad network
# loss = 0.05
"""
_CONTROLLER = """\
[controller]                  # LQR; a weight is a number, a diagonal or a matrix
state_weight = 1.0
input_weight = 1.0

"""
_NOISE = {"Q": "the process noise in one step", "R": "the sensor noise"}


def starter(scenario: Scenario, plant: Table, file: Path) -> str:
    """The text of a scenario to save as `file`. Paths in `plant` start from the working folder."""
    model = experiment_of(scenario).model
    limit = float(f"{np.sqrt(np.linalg.eigvalsh(model.S)[0]):.2g}")
    return _TEMPLATE.format(
        title=_assignment("title", scenario.plant.name or file.stem),
        steps=_START + _attack_length(model),
        model=model,
        plant=_plant_lines({key: _moved(key, each, file.parent) for key, each in plant.items()}),
        controller=_CONTROLLER if model.m else "",
        safety=_safety_lines(scenario, named=match("name", plant) in plant),
        limit=f"{limit:g}",
        start=_START,
        bound=f"bound = {limit / 4:g}",
    )


def _safety_lines(scenario: Scenario, *, named: bool) -> str:
    if named and (limits := LIMITS.get(scenario.plant.name or "")):
        return (
            f"{'[safety]':<29} # limits on the true state; {limits.reason}\n"
            f"{_assignment('min', limits.lower)}\n{_assignment('max', limits.upper)}"
        )
    return (
        "# [safety]                    # limits on the true state; omitted: 10 normal sizes\n"
        "# min = -inf                  # a number, or one a state\n"
        "# max = 1.0"
    )


def _moved(key: str, value: object, folder: Path) -> object:
    """`value`, with any relative path in it made to start from `folder`."""
    if spelling(key) == "file" and isinstance(value, dict):
        return {role: _moved(key, name, folder) for role, name in value.items()}
    if isinstance(value, str) and match(key, _PATH_KEYS) in _PATH_KEYS:
        path = typed_path(value, Path())
        if os.path.lexists(path) and not path.is_absolute():
            return os.path.relpath(path.parent.resolve() / path.name, folder.resolve())
    return value


def _attack_length(model: Model) -> int:
    radius = np.abs(np.linalg.eigvals(model.A)).max()
    if radius <= _GROWTH ** (1 / _LONGEST_ATTACK):
        return _LONGEST_ATTACK
    return math.ceil(math.log(_GROWTH) / math.log(radius))


def _plant_lines(plant: Table) -> str:
    lines = [_assignment(key, value) for key, value in plant.items()]
    given = {**plant, **plant.get(match("variables", plant), {})}
    if isinstance(files := plant.get(match("file", plant)), dict):
        given |= files
    for key, noise in _NOISE.items():
        if match(key, given) in given:
            continue
        if "name" in plant:
            lines.append(f"{f'# {key} = 1.0':<29} # replaces the covariance of {noise}")
        else:
            lines.append(f"{f'{key} = 1.0':<29} # a placeholder: the covariance of {noise}")
    return "".join(f"{line}\n" for line in lines)


def _assignment(key: str, value: object) -> str:
    """On one line. A table's keys are dotted, so that the lines after it stay in [plant]."""
    if isinstance(value, dict):
        return "\n".join(f"{key}.{_assignment(name, each)}" for name, each in value.items())
    lines = tomli_w.dumps({key: value}, indent=0).splitlines()
    return " ".join(lines).replace("[ ", "[").replace(", ]", "]") if lines[1:] else lines[0]
