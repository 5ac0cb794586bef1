"""The process that loads an FMU. Each `RunError` here ends a sentence that begins with its name.

A timer whose signal is left to kill the process ends a call that hangs.
"""

import contextlib
import os
import shutil
import signal
import sys
import zipfile
from collections.abc import Iterator
from functools import cache, partial
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from sigmaloop.base.arrays import Array
from sigmaloop.base.child import serve
from sigmaloop.base.errors import RunError
from sigmaloop.base.limits import MAX_FILE_BYTES
from sigmaloop.spec.component import Table
from sigmaloop.spec.physics import StartValues

_REALS = ("Real", "Float64", "Float32")
_LONGEST_START = 120  # seconds to load the library, or to set up one instance


class Host:
    """Its public methods are the requests."""

    def __init__(self, folder: Path) -> None:
        import fmpy

        try:
            _check_size(folder / "model.fmu")
            self._folder = fmpy.extract(folder / "model.fmu", folder / "model")
            self._description = fmpy.read_model_description(self._folder, validate=False)
        except RunError:
            raise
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
        self._steps, self._by_type = 0, cache(self._grouped)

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
            "units": {
                each.name: unit
                for each in reals
                if (unit := each.unit or getattr(each.declaredType, "unit", None))
            },
            "coarse": [each.name for each in reals if each.type == "Float32"],
            "parameters": [each.name for each in reals if each.causality == "parameter"],
            "internal_step": float(description.coSimulation.fixedInternalStepSize or 0),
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

    def start(self, values: list[StartValues], read: list[str]) -> Array:
        """Make an instance for each table of start values, and read those variables in each."""
        self._read = read
        self._instances = [self._started(each, self._instantiated()) for each in values]
        return np.array([self._get(each, read) for each in self._instances])

    def evaluate(self, values: list[StartValues], read: list[str], strictly: bool) -> Array:
        """As `start`, but each instance is freed once it has been read."""
        from fmpy.fmi1 import FMICallException

        rows = np.full((len(values), len(read)), np.nan)
        for row, each in zip(rows, values, strict=True):
            with contextlib.suppress(*[FMICallException] * (not strictly)), self._run(each) as one:
                row[:] = self._get(one, read)
        return rows

    def respond(
        self, values: StartValues, names: list[str], inputs: Array, read: list[str], steps: int,
        dt: float, substeps: int, timeout: float,
    ) -> Array:  # fmt: skip
        """A short run under each row of constant inputs, in an instance of its own."""
        rows = []
        for row in inputs.tolist():
            with self._run(values) as instance:
                for step in range(steps):
                    self._advance(instance, names, row, step, dt, substeps, timeout)
                    rows.append(self._get(instance, read))
        return np.reshape(rows, (len(inputs), steps, len(read)))

    def step(
        self, names: list[str], inputs: Array, dt: float, substeps: int, timeout: float
    ) -> Array:
        rows = []
        for instance, row in zip(self._instances, inputs.tolist(), strict=True):
            self._advance(instance, names, row, self._steps, dt, substeps, timeout)
            rows.append(self._get(instance, self._read))
        self._steps += 1
        return np.array(rows)

    def finish(self) -> NoReturn:
        """An FMU may have files to close, or a licence to give back."""
        for instance in self._instances:
            self._terminate(instance)
        os._exit(0)

    def _advance(
        self, instance: Any, names: list[str], inputs: list[float], step: int, dt: float,
        substeps: int, timeout: float,
    ) -> None:  # fmt: skip
        signal.setitimer(signal.ITIMER_REAL, timeout)
        for kind, (places, references) in self._by_type(tuple(names)).items():
            getattr(instance, f"set{kind}")(references, [inputs[each] for each in places])
        for substep in range(substeps):
            outcome = instance.doStep((step + substep / substeps) * dt, dt / substeps)
            if self._is_third and outcome[1]:
                raise RunError("asked to end the simulation")

    @contextlib.contextmanager
    def _run(self, values: StartValues) -> Iterator[Any]:
        instance = self._instantiated()
        try:
            yield self._started(values, instance)
            self._terminate(instance)  # which the standard forbids after an error
        finally:
            # FMPy's own freeInstance would unload the library too.
            free = instance.fmi3FreeInstance if self._is_third else instance.fmi2FreeInstance
            free(instance.component)

    @staticmethod
    def _terminate(instance: Any) -> None:
        with contextlib.suppress(Exception):  # its results have been read, and stand
            instance.terminate()

    def _instantiated(self) -> Any:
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
        return instance

    def _started(self, values: StartValues, instance: Any) -> Any:
        self._set(instance, values.before)
        if not self._is_third:
            instance.setupExperiment(startTime=0.0)
        instance.enterInitializationMode()
        instance.exitInitializationMode()
        self._set(instance, values.after)
        return instance

    def _set(self, instance: Any, values: Table) -> None:
        for name, value in values.items():
            variable = self._variables[name]
            kind = {"Enumeration": "Int64" if self._is_third else "Integer"}.get(
                variable.type, variable.type
            )
            getattr(instance, f"set{kind}")([variable.valueReference], [value])

    def _grouped(self, names: tuple[str, ...]) -> dict[str, tuple[list[int], list[int]]]:
        """For each type, the places among `names` that have it, and their references."""
        groups: dict[str, tuple[list[int], list[int]]] = {}
        for place, variable in enumerate(self._variables[name] for name in names):
            places, references = groups.setdefault(variable.type, ([], []))
            places.append(place)
            references.append(variable.valueReference)
        return groups

    def _get(self, instance: Any, names: list[str]) -> Array:
        values = np.empty(len(names))
        for kind, (places, references) in self._by_type(tuple(names)).items():
            values[places] = getattr(instance, f"get{kind}")(references)
        return values


def _check_size(file: Path) -> None:
    with zipfile.ZipFile(file) as archive:
        size = sum(each.file_size for each in archive.infolist())
    if size > MAX_FILE_BYTES:
        raise RunError(
            f"unpacks to {size / 2**20:,.0f} MiB, over the limit of {MAX_FILE_BYTES // 2**20} MiB; "
            "export it without its sources, or for this platform alone"
        )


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
