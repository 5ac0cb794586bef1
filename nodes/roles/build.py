"""The node that a bundle asks for."""

from nodes.roles.actuator import ActuatorNode
from nodes.roles.attacker import AttackerNode, RelayNode
from nodes.roles.estimator import EstimatorNode
from nodes.roles.node import Node
from nodes.roles.plant import PlantNode, WallClockPlantNode
from nodes.roles.sensor import SensorNode
from protocol.bundle import Bundle
from protocol.parts import AttackerPart


def build_node(bundle: Bundle) -> Node:
    if bundle.role == "plant":
        return WallClockPlantNode(bundle) if bundle.clock.real_time else PlantNode(bundle)
    if bundle.role == "attacker":
        attacks = bundle.part_as(AttackerPart).plan.attacks
        return AttackerNode(bundle) if attacks else RelayNode(bundle)
    others = {"sensor": SensorNode, "estimator": EstimatorNode, "actuator": ActuatorNode}
    return others[bundle.role](bundle)
