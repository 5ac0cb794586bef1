"""An FMU as the true plant, with an instance for each trial."""

import numpy as np

from sigmaloop.base.arrays import Array, apply
from sigmaloop.plant.fmu.process import FmuProcess
from sigmaloop.spec.physics import Fmu, Starts, StartValues
from sigmaloop.spec.truth import PlantPlan


class FmuPlant:
    """Co-simulation lets nobody move a state, so the noise w = B d goes in as d on the inputs."""

    def __init__(self, plan: PlantPlan, x: Array) -> None:
        fmu = plan.dynamics.fmu
        assert fmu
        self._fmu, self._step = fmu, 0
        self._to_inputs = np.asarray(np.linalg.pinv(plan.dynamics.B), np.float64)
        self._hosts = [FmuProcess(fmu.file) for _ in range(len(x) if fmu.only_once else 1)]
        read = [*fmu.outputs, *fmu.states]
        self._take(
            [
                host.ask("start", [_start_values(fmu, row) for row in rows], read)
                for host, rows in self._shares(x)
            ]
        )

    def measure(self, v: Array) -> Array:
        return np.asarray(self._y + v)

    def advance(self, applied: Array, w: Array) -> None:
        fmu, when = self._fmu, f"in step {self._step:,}"
        self._take(
            [
                host.ask("step", fmu.inputs, rows, fmu.dt, fmu.substeps, fmu.timeout, when=when)
                for host, rows in self._shares(applied + apply(self._to_inputs, w))
            ]
        )
        self._step += 1

    def _shares(self, signal: Array) -> "zip[tuple[FmuProcess, Array]]":
        return zip(self._hosts, np.split(signal, len(self._hosts)), strict=True)

    def _take(self, answers: list[Array]) -> None:
        values = np.vstack(answers)
        self._y, self.x = np.hsplit(
            np.where(np.isnan(values), np.inf, values), [len(self._fmu.outputs)]
        )


class OpaqueFmuPlant(FmuPlant):
    """It shows no state. In its place stands the model's estimate from the true inputs and the
    noise-free outputs, which no attack can touch.
    """

    def __init__(self, plan: PlantPlan, x: Array) -> None:
        super().__init__(plan, x)
        self._model, self._gain = plan.dynamics, plan.gain
        self._correct(plan.start + 0 * x)

    def advance(self, applied: Array, w: Array) -> None:
        model = self._model
        prior = apply(model.A, self.x) + apply(model.B, applied) + model.drift + w
        super().advance(applied, w)
        self._correct(prior)

    def _correct(self, prior: Array) -> None:
        residual = self._y - apply(self._model.C, prior) - self._model.output_offset
        self.x = np.nan_to_num(prior + apply(self._gain, residual), nan=np.inf, posinf=np.inf)


def _start_values(fmu: Fmu, x: Array) -> StartValues:
    others = fmu.parameters | dict(zip(fmu.inputs, fmu.first_input.tolist(), strict=True))
    if not fmu.sets_states:
        return StartValues(others, {})
    return (fmu.starts or Starts(fmu.states)).values(x, others)
