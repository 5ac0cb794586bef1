"""All that a program can rely on, read from the installed sigmaloop as plain data.

A release stores this. Each later one must give a superset, which `missing_from` checks.
"""

import dataclasses
import functools
import inspect
import json
import re
import sys
from pathlib import Path

import numpy as np
import typer
from typer.testing import CliRunner

import launch
import sigmaloop
from launch.cli import app
from protocol.messages import ROLES
from tests.page.viewing import LEARNING, Show
from tests.stored.samples import WORDS
from tests.support import paper_scenario

ROOT = Path(__file__).parents[2]
AUTO = {"coding.period": "auto", "coding.auto": {"trials": 5, "cap": 3, "horizon": 30}}
_ANALYSED = {
    "analyse": ("miao", AUTO),
    "analyse, with a zero": ("quadruple-tank-nmp", {}),
    "analyse, with words": (
        "miao",
        {"coding": {"kind": "modular"}, "links.sensor": WORDS, "attacks": []},
    ),
}
_TABLES = (
    "", "plant.", "estimator.", "controller.", "actuator.", "detector.", "coding.auto.",
    "links.sensor.", "links.actuator.", "clock.", "safety.", "response.", "response.trip.",
    "plant.truth.", "modbus.", "modbus.inputs.", "modbus.outputs.",
)  # fmt: skip

# It notes what the engine hands to a plug-in, which no class shows.
_SPY = """
import json, pathlib
import numpy as np
from sigmaloop import Attack, Code, Detector, Guess, Learner

def note(name, thing):
    names = sorted(each for each in dir(thing) if not each.startswith("_"))
    pathlib.Path({folder!r}, name + ".json").write_text(json.dumps(names))

class A(Attack):
    kind = "spy"
    def tamper(self, tap):
        note("attack", self), note("tap", tap), note("model", self.model)
        note("model.spread", self.model.spread)
        return tap.values

class C(Code):
    kind = "spy"
    def sigma(self, epoch):
        note("code", self)
        return np.eye(self.width)[None]

class D(Detector):
    kind = "spy"
    def settle(self, model):
        self.threshold = 1.0
    def statistic(self, evidence):
        note("detector", self), note("evidence", evidence)
        return evidence.g

class L(Learner):
    kind = "spy"
    def guess(self):
        note("learner", self), note("learner.scheme", self.scheme)
        note("overheard", self.history[0])
        return Guess(np.eye(2)[None], np.ones(1, bool))
"""


# What these hold is a finding of the analysis, and no part of its shape. The last five
# have always been null for an attack that passed no limit.
_ADVISED = re.compile(
    r"/remedies/each/(settings/.*|threat/(attacks/each/.*|seen_after|state|value|limit|steps))$"
)


def classes_and_functions(folder):
    """Each public name with its parameters, and for a class its attributes and their parameters."""
    return {
        f"{package.__name__}.{name}": _described(getattr(package, name))
        for package in (sigmaloop, launch)
        for name in package.__all__
    }


@functools.cache
def _analysis(case):
    """Of a short run, since the trials take longer with each step."""
    name, overrides = _ANALYSED[case]
    return sigmaloop.analyse(sigmaloop.Scenario.load(name, overrides | {"steps": 12, "seed": 1}))


def attributes_of_instances(folder):
    """What results and plug-ins' arguments hold, beyond what their classes declare."""
    (folder / "spy.py").write_text(_SPY.format(folder=str(folder)))
    spy = {"kind": "spy"}
    attack = spy | {"learner": "spy", "start": 2}
    scenario = paper_scenario(
        steps=3, coding=spy, detector=spy, attacks=[attack], plugins=folder / "spy.py"
    )
    run = launch.run(scenario, folder / "run", engine="local")
    analysis = _analysis("analyse")
    search = analysis.period_search
    instances = {
        "InputError": sigmaloop.InputError("key", "problem"),
        "Plant": scenario.plant,
        "Scenario": scenario,
        "RunResult": run,
        "Analysis": analysis,
        "Analysis.modes": analysis.modes[0],
        "Analysis.exposure": analysis.exposure,
        "Analysis.tried": analysis.tried[0],
        "Analysis.remedies": analysis.remedies[0],
        "Analysis.protection": analysis.protection,
        "Analysis.limits": analysis.limits,
        "Analysis.links": _analysis("analyse, with words").links[0],
        "Analysis.period_search": search,
        "Analysis.period_search.contest": search.contest,
        "Analysis.period_search.baseline": search.baseline,
        "Analysis.period_search.rows": search.rows[0],
    }
    noted = {path.stem: json.loads(path.read_text()) for path in sorted(folder.glob("*.json"))}
    found = {name: _public(dir(each)) for name, each in instances.items()} | noted
    return {name: dict.fromkeys(names) for name, names in found.items()}


def flags(folder):
    """Each command's arguments and options, with their defaults, and Compose's variables."""
    group = typer.main.get_command(app)
    found = {
        name: {
            flag: {"default": _default(parameter.default), "required": parameter.required}
            for position, parameter in enumerate(each.params)
            for flag in (parameter.opts if parameter.opts[0][0] == "-" else [f"#{position}"])
        }
        for name, each in {"": group, **group.commands}.items()
    }
    for role in ROLES:
        text = _printed("node", role, "--help")
        found[f"node {role}"] = dict.fromkeys(sorted({*re.findall(r"--[a-z-]+", text)}))
    compose = (ROOT / "docker-compose.yml").read_text()
    return found | {"compose": dict.fromkeys(sorted({*re.findall(r"SIGMALOOP_\w+", compose)}))}


def scenario_keys(folder):
    """Each table's keys, and each kind with its keys and defaults from `sigmaloop list`."""
    found = {}
    for table in _TABLES:
        try:
            paper_scenario().replace({f"{table}zzz": 1})
        except sigmaloop.InputError as error:
            choices = error.problem.partition("choose from ")[2].rstrip(".")
            found[f"table {table}"] = dict.fromkeys(choices.split(", "))
    for topic in ("plants", "scenarios", "attacks", "learners", "codes", "detectors"):
        for indent, entry in re.findall(
            r"^(  |    )(\S.*?)(?:  |$)", _printed("list", topic), re.M
        ):
            if indent == "  ":
                keys = found[f"{topic}: {entry}"] = {}
            else:
                keys[entry] = None
    return found


def json_keys(folder):
    """The keys of all JSON that is not stored, and the type of each value."""
    scenario = paper_scenario(steps=60, coding={"kind": "givens"}, attacks=[LEARNING])
    wall = {"mode": "wall-clock", "period": 0.05, "timeout": 60}
    return {
        **{case: _keys(_analysis(case).to_dict()) for case in _ANALYSED},
        "snapshot.json": _keys(Show(scenario).play().snapshot()),
        "Plant.to_table": _keys(sigmaloop.Scenario.load("quadruple-tank").plant.to_table()),
        "summary.json on the wall clock": dict.fromkeys(
            launch.run(paper_scenario(steps=5, clock=wall), folder / "wall").summary
        ),
    }


PARTS = (classes_and_functions, attributes_of_instances, flags, scenario_keys, json_keys)


def missing_from(now, released, path=""):
    """What the release had that is now gone or changed. A list may grow only at its end."""
    if path.endswith("/needs"):
        yield from (f"{path}: {name} has no default" for name in now if name not in released)
    elif isinstance(released, dict) and isinstance(now, dict):
        for key, value in released.items():
            if _ADVISED.search(f"{path}/{key}"):
                continue
            if key in now:
                yield from missing_from(now[key], value, f"{path}/{key}")
            else:
                yield f"{path}/{key} is gone"
    elif isinstance(released, list) and isinstance(now, list):
        if now[: len(released)] != released:
            yield f"{path} was {released} and is {now}"
    elif released is not None and now != released:
        yield f"{path} was {released!r} and is {now!r}"


def _described(thing):
    if not inspect.isclass(thing):
        return _parameters(thing)
    bases = [each.__name__ for each in thing.__mro__ if each.__module__ == "builtins"]
    fields = (
        [each.name for each in dataclasses.fields(thing)] if dataclasses.is_dataclass(thing) else []
    )
    members = {
        name: _parameters(member)
        if inspect.isfunction(member) or inspect.ismethod(member)
        else None
        for name in _public([*dir(thing), *fields])
        for member in [getattr(thing, name, None)]
    }
    return {"bases": dict.fromkeys(bases), "call": _parameters(thing.__init__), **members} | (
        {"fields": list(thing._fields)} if issubclass(thing, tuple) else {}
    )


def _parameters(function):
    parameters = inspect.signature(function).parameters.values()
    named = [
        each for each in parameters if each.kind not in (each.VAR_KEYWORD, each.VAR_POSITIONAL)
    ]
    return {
        "in order": [each.name for each in named if each.kind != each.KEYWORD_ONLY],
        "needs": [each.name for each in named if each.default is each.empty],
        "takes": {each.name: _default(each.default) for each in named},
        "open": dict.fromkeys(each.kind.name for each in parameters if each not in named),
    }


def _default(value):
    if value is inspect.Parameter.empty:
        return None
    plain = isinstance(value, str | int | float | tuple | Path | None)
    return str(value) if plain else type(value).__name__


def _printed(*arguments):
    return CliRunner().invoke(app, arguments).stdout


def _public(names):
    return sorted({name for name in names if not name.startswith("_")})


def _keys(value):
    if isinstance(value, dict):
        return {key: _keys(each) for key, each in value.items()}
    if isinstance(value, list):
        return {"each": _keys(value[0])} if value else {}
    if isinstance(value, bool | str):
        return type(value).__name__
    return "number" if isinstance(value, int | float | np.number) else None


if __name__ == "__main__":
    import tempfile

    with tempfile.TemporaryDirectory() as scratch:
        surface = {part.__name__: part(Path(scratch)) for part in PARTS}
    json.dump(surface, sys.stdout, indent=1, ensure_ascii=False)
    print()
