"""The base of the codes that are chosen to expose the plant's unstable modes."""

from sigmaloop.base.arrays import ComplexArray
from sigmaloop.link.codes.base import Code
from sigmaloop.spec.model import Model


class ModeCode(Code):
    sees_only_part = False  # set before `settle`, for one device among several

    def mode_outputs(self, model: Model) -> list[ComplexArray]:
        """Each unstable mode's output subspace. One that a device is blind to is left out."""
        from sigmaloop.theory.modes import unstable_modes  # SciPy stays out of the nodes

        subspaces = [mode.outputs for mode in unstable_modes(model.A, model.C)]
        return [each for each in subspaces if each.size or not self.sees_only_part]
