"""A fixed code, designed for the plant."""

from dataclasses import dataclass

import numpy as np

from sigmaloop.base.arrays import Array, Mask
from sigmaloop.base.errors import InputError
from sigmaloop.base.matrices import as_matrix
from sigmaloop.link.codes.for_modes import ModeCode
from sigmaloop.spec.component import Link, Matrix, parameter, settled
from sigmaloop.spec.model import Model


@dataclass(kw_only=True)
class Designed(ModeCode):
    """The well-conditioned Σ of the largest margin that mixes only the sensors you allow."""

    kind = "designed"
    declares = ("keyless",)
    blocks: list[list[int]] | None = parameter(
        None, doc="groups of channels that share a device, from 0; an unlisted one is alone"
    )
    pattern: Matrix | None = parameter(None, doc="1 where Σ may be non-zero, 0 elsewhere")
    max_condition: float = parameter(10.0, doc="the largest condition number of Σ", ge=1, le=1e6)
    chosen: Array = settled()

    def settle(self, model: Model, link: Link) -> None:
        from sigmaloop.theory.designer import design_code  # SciPy stays out of the nodes
        from sigmaloop.theory.margin import fixed_code_exists

        self._impose_period(None, 'a designed code never changes (kind = "givens" does)')
        if link != "sensor":
            raise InputError(
                "kind", 'margins are defined for the sensor link alone; use "keyed" or "fixed".'
            )
        subspaces = self.mode_outputs(model)
        self.chosen, margin = design_code(
            subspaces, model.p, pattern=self._allowed(model.p), max_condition=self.max_condition
        )
        if not subspaces:
            lacks = "these outputs show" if self.sees_only_part else "the plant has"
            self.warn(f"{lacks} no unstable mode, so there is no margin to design for.")
        elif not fixed_code_exists(subspaces, model.p):
            self.warn(
                "an unstable mode fills more than half of the output directions, so every fixed "
                'matrix leaves some attack stealthy; use kind = "keyed".'
            )
        elif margin == 0:
            self.warn(
                "no matrix within these limits exposes every unstable mode; let more sensors mix, "
                "or raise max_condition."
            )

    def sigma(self, epoch: int) -> Array:
        return self.chosen[None]

    def _allowed(self, p: int) -> Mask | None:
        if self.pattern is not None:
            if self.blocks is not None:
                raise InputError("pattern", "`blocks` sets the pattern already; keep one of them.")
            pattern = as_matrix(self.pattern, "pattern", (p, p))
            if not np.isin(pattern, (0, 1)).all():
                raise InputError("pattern", "it marks entries of Σ; give only zeros and ones.")
            return pattern.astype(bool)
        if self.blocks is None:
            return None
        listed = [channel for block in self.blocks for channel in block]
        if len(set(listed)) < len(listed) or set(listed) - set(range(p)):
            raise InputError("blocks", f"list channels from 0 to {p - 1}, each at most once.")
        allowed = np.eye(p, dtype=bool)
        for block in self.blocks:
            allowed[np.ix_(block, block)] = True
        return allowed
