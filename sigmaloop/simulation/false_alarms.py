"""Whether the attack-free twin alarms at the rate that was asked for."""

import math

from sigmaloop.plugins.registry import declares
from sigmaloop.spec.experiment import Experiment

_FAR = 2  # times the rate, or that share of it
_DEVIATIONS = 4
_RUN_OF_ALARMS = 20  # that one false alarm of a detector with memory may bring


def rate_warning(experiment: Experiment, alarms: float, steps: float) -> str | None:
    """It takes more than chance could explain, so a short run may not show it."""
    detectors = experiment.estimator.detectors
    rates = [float(each.attributes["false_alarm_rate"]) for each in detectors]
    together = 1 if all(declares(each, "memoryless") for each in detectors) else _RUN_OF_ALARMS

    def clearly_more(count: float, than: float) -> bool:
        """On square roots, where a count's deviation is ½ whatever its size."""
        return math.sqrt(count) - math.sqrt(than) > _DEVIATIONS / 2 * math.sqrt(together)

    all_lost = math.prod(each.link.faults.loss for each in experiment.estimator.sensors)
    most, least = sum(rates) * steps, max(rates) * steps * (1 - all_lost)
    if alarms > _FAR * most and clearly_more(alarms, most):
        effect = "alarms are no proof of an attack"
    elif _FAR * alarms < least and clearly_more(least, alarms):
        effect = "the detector is duller than it need be"
    else:
        return None
    cures = ["set detector.calibrate = true"]
    if experiment.plant.dynamics.physics and not experiment.estimator.physics:
        cures += ['estimator.kind = "ekf"']
    return (
        f"with no attack, {100 * alarms / steps:.3g}% of the steps alarm, where false_alarm_rate "
        f"asks for {100 * sum(rates):.3g}%, so {effect}. If the model is the cause, and not an "
        f"event or a link's faults, {' or '.join(cures)}."
    )
