"""The process that loads an FMU. Each `RunError` here ends a sentence that begins with its name.

A timer whose signal is left to kill the process ends a call that hangs.
"""

import shutil
import signal
import sys
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from sigmaloop.base.arrays import Array
from sigmaloop.base.child import serve
from sigmaloop.base.errors import RunError
from sigmaloop.spec.component import Table

_REALS = ("Real", "Float64")
_LONGEST_START = 120  # seconds to load the library, or to set up one instance


class Host:
    """Its public methods are the requests."""

    def __init__(self, folder: Path) -> None:
        import fmpy

        try:
            self._folder = fmpy.extract(folder / "model.fmu", folder / "model")
            self._description = fmpy.read_model_description(self._folder, validate=False)
        except Exception as error:
            raise RunError(f"is damaged or is no FMU ({error}); export it again") from None
        description, version = self._description, self._description.fmiVersion
        if version[0] not in "23" or description.coSimulation is None:
            what = "for model exchange alone" if version[0] in "23" else f"of FMI {version}"
            raise RunError(f"is {what}; export it for co-simulation, in FMI 2 or 3")
        if fmpy.platform not in (platforms := fmpy.supported_platforms(self._folder)):
            raise RunError(
                f"has no binary for this machine ({fmpy.platform}), only "
                f"{', '.join(platforms) or 'none at all'}; export or compile it for this one"
            )
        self._is_third = version[0] == "3"
        self._variables = {each.name: each for each in description.modelVariables}
        self._instances: list[Any] = []
        self._steps = 0

    def describe(self) -> Table:
        description = self._description
        reals = [
            each
            for each in description.modelVariables
            if each.type in _REALS and not each.dimensions
        ]
        rates = [each.variable for each in description.derivatives]
        rates = rates if all(each in reals and each.derivative for each in rates) else []
        return {
            "name": description.modelName,
            "reals": [each.name for each in reals],
            "units": {each.name: each.unit for each in reals if each.unit},
            "inputs": {
                each.name: float(each.start or 0) for each in reals if each.causality == "input"
            },
            "outputs": [each.name for each in reals if each.causality == "output"],
            "rates": {each.derivative.name: each.name for each in rates},
            "with_start": [
                each.name for each in description.modelVariables if each.start is not None
            ],
            "only_once": description.coSimulation.canBeInstantiatedOnlyOncePerProcess,
        }

    def start(self, values: list[Table], read: list[str]) -> Array:
        """Make an instance for each table of start values, and read those variables in each."""
        self._read = self._references(read)
        self._instances = [self._started(each) for each in values]
        return np.array([self._get(each, self._read) for each in self._instances])

    def evaluate(self, values: list[Table], read: list[str]) -> Array:
        """As `start`, but each instance is freed once it has been read."""
        rows = []
        for each in values:
            instance = self._started(each)
            rows.append(self._get(instance, self._references(read)))
            # FMPy's own freeInstance would unload the library too.
            free = instance.fmi3FreeInstance if self._is_third else instance.fmi2FreeInstance
            free(instance.component)
        return np.array(rows)

    def step(self, names: list[str], inputs: Array, dt: float, timeout: float) -> Array:
        references, rows = self._references(names), []
        for instance, row in zip(self._instances, inputs.tolist(), strict=True):
            signal.setitimer(signal.ITIMER_REAL, timeout)
            (instance.setFloat64 if self._is_third else instance.setReal)(references, row)
            outcome = instance.doStep(self._steps * dt, dt)
            if self._is_third and outcome[1]:
                raise RunError("asked to end the simulation")
            rows.append(self._get(instance, self._read))
        self._steps += 1
        return np.array(rows)

    def _started(self, values: Table) -> Any:
        from fmpy import fmi2, fmi3

        signal.setitimer(signal.ITIMER_REAL, _LONGEST_START)
        description = self._description
        instance = (fmi3.FMU3Slave if self._is_third else fmi2.FMU2Slave)(
            guid=description.guid,
            unzipDirectory=self._folder,
            modelIdentifier=description.coSimulation.modelIdentifier,
            instanceName="plant",
        )
        instance.instantiate()
        for name, value in values.items():
            variable = self._variables[name]
            kind = {"Enumeration": "Int64" if self._is_third else "Integer"}.get(
                variable.type, variable.type
            )
            getattr(instance, f"set{kind}")([variable.valueReference], [value])
        if not self._is_third:
            instance.setupExperiment(startTime=0.0)
        instance.enterInitializationMode()
        instance.exitInitializationMode()
        return instance

    def _references(self, names: list[str]) -> list[int]:
        return [self._variables[name].valueReference for name in names]

    def _get(self, instance: Any, references: list[int]) -> list[float]:
        return list((instance.getFloat64 if self._is_third else instance.getReal)(references))


def main() -> None:
    folder = Path(sys.argv[1])
    host = cache(partial(Host, folder))

    def answer(request: tuple[str, tuple[object, ...]]) -> object:
        method, arguments = request
        try:
            return getattr(host(), method)(*arguments)
        except RunError:
            raise
        except Exception as error:  # FMPy's, for a status that is an error
            raise RunError(f"failed ({str(error).rstrip('.') or type(error).__name__})") from None
        finally:
            signal.setitimer(signal.ITIMER_REAL, 0)

    serve(answer, partial(shutil.rmtree, folder, ignore_errors=True))


if __name__ == "__main__":
    main()
