"""What the page says of each of the scenario's sensor devices."""

from collections.abc import Mapping

from nodes.monitor.page.activity import code_in_words
from nodes.monitor.page.history import History
from nodes.monitor.page.setting import Setting
from nodes.monitor.page.states import States
from protocol.messages import NodeState
from sigmaloop.base.arrays import Array
from sigmaloop.spec.component import Table
from sigmaloop.spec.experiment import sensor_role

_MARKS = {"isolated": "left out", "attacked": "attacked", "missing": "missing"}  # the first counts


def mark_columns(setting: Setting) -> list[str]:
    return [f"{mark}_{each.name}" for each in setting.sensor.devices for mark in _MARKS]


def marks_of(setting: Setting, history: History) -> dict[str, Array]:
    """For each of those columns, whether it held in each span of steps."""
    return {name: history.extremes(name)[-1] for name in mark_columns(setting)}


def device_cards(
    setting: Setting, nodes: States, marks: Mapping[str, Array], span: int | None
) -> list[Table]:
    """With no `span` the run is over, and a device is marked if it was ever attacked."""
    cards = []
    for device in setting.sensor.devices:
        state: str = nodes.get(sensor_role(device.name), nodes.get("sensor", NodeState.RUNNING))
        if span is None and marks[f"isolated_{device.name}"][-1:].any():
            state = "left out"
        elif span is None and marks[f"attacked_{device.name}"].any():
            state = "was attacked"
        elif span is not None and state == NodeState.RUNNING:
            held = (
                mark for mark in _MARKS if marks[f"{mark}_{device.name}"][span : span + 1].any()
            )
            state = _MARKS.get(next(held, ""), state)
        code = code_in_words(device.scheme) + ", key stolen" * device.owned
        cards.append({"name": device.name, "code": code, "state": state})
    return cards


def as_one_node(nodes: States) -> States:
    """The diagram has one box for all the devices. It is at work for as long as any of them is."""
    states = [state for role, state in nodes.items() if role.startswith("sensor")]
    usual = [each for each in (NodeState.RUNNING, NodeState.FINISHED) if each in states]
    others = {role: state for role, state in nodes.items() if not role.startswith("sensor")}
    return others | {"sensor": (usual or states)[0]}
