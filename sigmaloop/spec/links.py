"""Every attacked link of an experiment, be there one sensor or several."""

from typing import NamedTuple

from sigmaloop.spec.component import Link
from sigmaloop.spec.experiment import ONLY_SENSOR, Experiment, LinkPlan, Scheme, sensor_role


class NamedLink(NamedTuple):
    side: Link
    name: str  # the device's, or the side
    channels: list[int]  # the plant's outputs, or inputs, that it carries
    plan: LinkPlan
    link_key: str  # the scenario's table of its faults and its converter
    coding_key: str  # and that of its code
    scheme: Scheme
    owned: bool = False  # the attacker has its key

    @property
    def role(self) -> str:
        """Its key in `Experiment.links`."""
        return sensor_role(self.name) if self.side == "sensor" else self.side


def sensor_links(experiment: Experiment) -> list[NamedLink]:
    links, public = [], experiment.attacker.sensor_scheme
    schemes = [(each.scheme, each.owned) for each in public.devices] or [(public, False)]
    for index, each in enumerate(sensors := experiment.estimator.sensors):
        keys = f"sensors.{index}.link", f"sensors.{index}.coding"
        if len(sensors) == 1 and each.name == ONLY_SENSOR:
            keys = "links.sensor", "coding"
        links.append(
            NamedLink("sensor", each.name, list(each.outputs), each.link, *keys, *schemes[index])
        )
    return links


def every_link(experiment: Experiment) -> list[NamedLink]:
    """The actuator's is last."""
    plan = experiment.estimator.actuator.link
    keys, inputs = ("links.actuator", "coding.actuator"), list(range(plan.width))
    scheme = experiment.attacker.actuator_scheme
    return [
        *sensor_links(experiment),
        NamedLink("actuator", "actuator", inputs, plan, *keys, scheme),
    ]
