"""What no longer holds once the bank or a plug-in replaces the filter or the controller."""

from collections.abc import Iterator

from sigmaloop.base.words import joined
from sigmaloop.spec.experiment import Experiment


def own_parts(experiment: Experiment) -> str:
    """Their names, or nothing where the loop is the one that the formulas are for."""
    plan = experiment.estimator
    parts = {"estimator": plan.own_estimator, "controller": plan.own_controller}
    return joined(
        [
            "the bank" if spec is plan.bank else f"the {role} '{spec.kind}'"
            for role, spec in parts.items()
            if spec
        ]
        or [""]
    )


def caveats_on(experiment: Experiment) -> Iterator[str]:
    if parts := own_parts(experiment):
        yield (
            "These formulas are for one Kalman filter and the linear controller, and do not apply "
            f"to {parts}: the reach, the devices' proofs, the outages, the normal sizes, K, L and "
            "S. No verdict rests on them. The trials run the real loop, but most of their attacks "
            "are planned on those formulas: an attacker who knows it better may do more."
        )
