"""From the estimator's plan to its running parts, for its node and for the batch engine."""

from collections.abc import Sequence
from functools import partial

from sigmaloop.base.keystream import Keys
from sigmaloop.defender.alarms import DetectorBank
from sigmaloop.defender.commands import command_model_for
from sigmaloop.defender.controllers.base import Controller, Linear
from sigmaloop.defender.controllers.law import control_law
from sigmaloop.defender.detectors.base import Detector
from sigmaloop.defender.estimator import Defender
from sigmaloop.defender.estimators.bank.estimator import Bank
from sigmaloop.defender.estimators.bank.tracker import BankTracker
from sigmaloop.defender.estimators.base import Estimator
from sigmaloop.defender.estimators.tracker import EstimatorTracker
from sigmaloop.defender.extended import ExtendedFilter
from sigmaloop.defender.kalman import VaryingFilter
from sigmaloop.defender.one_by_one import Controllers, Estimators
from sigmaloop.defender.partial.completion import Completion
from sigmaloop.defender.partial.filters import partial_filter
from sigmaloop.defender.partial.trackers import PartialTracker, ScreeningPartialTracker
from sigmaloop.defender.screening import ScreeningTracker
from sigmaloop.defender.tracker import LateTracker, Tracker
from sigmaloop.defender.trip import Trip
from sigmaloop.link.codes.base import Code
from sigmaloop.link.joint_receiver import JointReceiver
from sigmaloop.link.receiver import Receiver, receiver_for
from sigmaloop.plugins.registry import build
from sigmaloop.simulation.assembly import build_motion
from sigmaloop.spec.experiment import EstimatorPlan
from sigmaloop.theory.motion import Motion


def build_estimator(
    plan: EstimatorPlan, codes: Sequence[Code], keys: Keys, trials: int
) -> Defender:
    """`codes` has one for each of the plan's sensors."""
    receivers = [
        receiver_for(each.link, code, partial(keys, f"{each.role} faults"))
        for each, code in zip(plan.sensors, codes, strict=True)
    ]
    receiver = JointReceiver(plan.devices, receivers) if plan.devices else receivers[0]
    return Defender(
        receiver,
        build_tracker(plan, receiver, keys, trials, [each.outputs for each in plan.devices]),
        control_law(_controller(plan, trials), plan.model, keys),
        command_model_for(plan, keys, trials),
        Trip(plan.actuator.trip, trials) if plan.actuator.trip else None,
    )


def build_tracker(
    plan: EstimatorPlan,
    receiver: Receiver,
    keys: Keys,
    trials: int,
    groups: Sequence[Sequence[int]],
) -> Tracker:
    """Each of the `groups` of outputs may be absent without the rest.

    The Kalman filter has its own trackers, which can go back for a late packet or an alarm.
    """
    model, window = plan.model, plan.link.faults.window
    motion = build_motion(plan.physics) if plan.physics else None
    detectors = DetectorBank([build(each, Detector) for each in plan.detectors], model, trials)
    if not (groups or plan.own_estimator):
        kalman = ExtendedFilter(model, trials, motion) if motion else VaryingFilter(model, trials)
        if plan.screening:
            return ScreeningTracker(kalman, detectors, receiver, window, plan.screening)
        if window:
            return LateTracker(kalman, detectors, receiver, window + 1)
        return Tracker(kalman, detectors, receiver)
    by_device = partial_filter(model, trials, motion, groups or [range(model.p)])
    parts = by_device, detectors, receiver
    complete = Completion(model.p, partial(keys, "absent channels"))
    if plan.own_estimator:
        own = _estimator(plan, motion, trials)
        return (BankTracker if plan.bank else EstimatorTracker)(own, *parts, window, complete)
    tracker = (
        ScreeningPartialTracker(*parts, window, plan.screening)
        if plan.screening
        else PartialTracker(*parts, window + 1)
    )
    tracker.complete = complete
    return tracker


def _estimator(plan: EstimatorPlan, motion: Motion | None, trials: int) -> Estimator:
    def prepared() -> Estimator:
        assert plan.own_estimator
        estimator = build(plan.own_estimator, Estimator)
        if isinstance(estimator, Bank):
            vars(estimator)["motion"] = motion
        estimator.prepare(plan.model, trials if estimator.batched else 1)
        return estimator

    first = prepared()
    return first if first.batched else Estimators([first, *(prepared() for _ in range(1, trials))])


def _controller(plan: EstimatorPlan, trials: int) -> Controller:
    def prepared() -> Controller:
        controller = build(plan.own_controller, Controller) if plan.own_controller else Linear()
        controller.prepare(plan.model, trials if controller.batched else 1)
        return controller

    first = prepared()
    return first if first.batched else Controllers([first, *(prepared() for _ in range(1, trials))])
