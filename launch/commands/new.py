"""`sigmaloop new`."""

import os
import shlex
from pathlib import Path
from typing import Annotated

import typer

from launch.commands import common
from sigmaloop.base.errors import InputError
from sigmaloop.spec.component import Table


def new(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The scenario to write.")] = Path(
        "scenario.toml"
    ),
    plant: Annotated[
        str,
        typer.Option(
            metavar="NAME_OR_FILE", help="A built-in, your file or folder, or a plug-in's kind."
        ),
    ] = "miao",
    assignments: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="A key of the plant, as in plant.dt=0.01."),
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace the file if it exists.")] = False,
    plugin_files: common.PluginOption = None,
) -> None:
    """Write a commented scenario to start from."""
    from sigmaloop.scenario.scenario import Scenario
    from sigmaloop.scenario.starter import starter

    if file.suffix.lower() != ".toml":
        raise InputError("FILE", f"'{file}' must end in .toml; a plant goes after --plant.")
    table = _plant_table(plant, assignments or [], plugin_files or [])
    # Whoever names an FMU here passes it.
    plugins = list(dict.fromkeys([*[plant] * _is_fmu(plant), *map(str, plugin_files or ())]))
    try:
        scenario = Scenario(plant=table, plugins=plugins)
    except InputError as error:
        raise _with_option(error) from None
    common.say_remarks(scenario)
    text = starter(scenario, table, file)
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        with file.open("w" if force else "x", encoding="utf-8") as opened:
            opened.write(text)
    except OSError as error:
        if isinstance(error, FileExistsError) and file.exists():
            raise InputError("FILE", f"'{file}' exists; name another, or add --force.") from None
        raise InputError(
            "FILE", f"'{file}' cannot be written ({error.strerror}); choose another place."
        ) from None
    common.show(file)
    passing = "".join(f" --plugin {shlex.quote(each)}" for each in plugins)
    common.say(f"Next: sigmaloop analyse {shlex.quote(str(file))}{passing}")


def _is_fmu(plant: str) -> bool:
    return plant.lower().endswith(".fmu")


def _plant_table(plant: str, assignments: list[str], plugin_files: list[Path]) -> Table:
    from sigmaloop.plant.table import BUILT_IN_NAMES
    from sigmaloop.plugins.registry import kinds, read_plugin
    from sigmaloop.scenario.overrides import overridden, parse_assignment
    from sigmaloop.spec.tables import match

    name, path = match(plant, BUILT_IN_NAMES), Path(plant)
    is_bare_word = plant == path.stem and not os.path.lexists(path)
    is_name = is_bare_word or (name in BUILT_IN_NAMES and not path.is_file())
    table = {"name": name} if is_name else {"fmu" if _is_fmu(plant) else "file": plant}
    if plant in kinds("plant", [*map(read_plugin, plugin_files)]) and name not in BUILT_IN_NAMES:
        table = {"kind": plant}
    overrides = dict(map(parse_assignment, assignments))
    for key in overrides:
        if not key.lower().startswith("plant."):
            raise InputError(
                "--set", f"'{key}' does not begin with 'plant.'; set other keys in the file."
            )
    found: Table = overridden({"plant": table}, overrides, ())["plant"]
    return found


def _with_option(error: InputError) -> InputError:
    """There is no file yet in which to set the key that the message asks for."""
    if error.key == "plant.name" or "there is no file" in error.problem:
        return InputError("--plant", error.problem)
    if " = " not in error.problem:
        return error
    return InputError(error.key, f"{error.problem[:-1]} (here, keys go in --set plant.KEY=VALUE).")
