"""From what a user passes to the text that travels with a run, and from that text to classes."""

import base64
import contextlib
import hashlib
import linecache
import pickle
import sys
from functools import cache
from os import PathLike
from pathlib import Path
from types import ModuleType

from sigmaloop.base.errors import ArgumentError, InputError, under
from sigmaloop.base.text import read_bytes, read_text
from sigmaloop.plant.nonlinear import control_systems
from sigmaloop.plugins.guard import explain
from sigmaloop.spec.component import Component, Plugin


def as_plugin(given: object) -> Plugin:
    """Of a Python file, an FMU, a class, or a nonlinear system of python-control."""
    if isinstance(given, type):
        from sigmaloop.base.pickling import pickled

        with under("plugins"):
            return Plugin(name := f"<class {given.__name__}>", pickled(given, name))
    if control_systems.is_nonlinear_system(given):
        return control_systems.as_plugin(given)
    if isinstance(given, Component):
        raise InputError(
            "plugins",
            f"give the class {type(given).__name__} itself, and its keys in the scenario.",
        )
    if not isinstance(given, str | PathLike):
        raise InputError(
            "plugins", f"give classes or the paths of files, not a {type(given).__name__}."
        )
    path = Path(given)
    try:
        if path.suffix.lower() == ".fmu":
            return Plugin(path.name, base64.b64encode(read_bytes(path, "")).decode())
        return Plugin(path.name, read_text(path, ""))
    except InputError as error:
        raise ArgumentError("plugins", error.problem) from None


@cache
def classes_of(plugin: Plugin) -> list[type]:
    """This runs the caller's own code."""
    if plugin.is_class:
        return [pickle.loads(base64.b64decode(plugin.source))]
    module = _execute(plugin)
    classes = (each for each in vars(module).values() if isinstance(each, type))
    return [cls for cls in classes if cls.__module__ == module.__name__]


def _execute(plugin: Plugin) -> ModuleType:
    digest = hashlib.sha256(f"{plugin.name}\n{plugin.source}".encode()).hexdigest()
    module = ModuleType(f"sigmaloop_plugin_{digest:.12}")
    module.__file__ = plugin.name
    sys.modules[module.__name__] = module  # dataclasses look their module up here
    lines = plugin.source.splitlines(keepends=True)
    linecache.cache[plugin.name] = (len(plugin.source), None, lines, plugin.name)
    try:
        with contextlib.redirect_stdout(sys.stderr):
            exec(compile(plugin.source, plugin.name, "exec"), vars(module))
    except (Exception, SystemExit) as error:
        reason = explain(error, plugin.name)
        raise InputError(plugin.name, f"the plug-in does not load: {reason}.") from error
    return module
