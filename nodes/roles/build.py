"""The node that a bundle asks for."""

from nodes.roles.actuator import ActuatorNode
from nodes.roles.attacker import AttackerNode, RelayNode
from nodes.roles.estimator import EstimatorNode
from nodes.roles.joint_attacker import JointAttackerNode
from nodes.roles.joint_estimator import JointEstimatorNode
from nodes.roles.node import Node
from nodes.roles.plant import PlantNode, WallClockPlantNode
from nodes.roles.sensor import SensorNode
from protocol.bundle import Bundle
from protocol.parts import AttackerPart, EstimatorPart


def build_node(bundle: Bundle) -> Node:
    if bundle.role == "plant":
        return WallClockPlantNode(bundle) if bundle.clock.real_time else PlantNode(bundle)
    if bundle.role == "attacker":
        plan = bundle.part_as(AttackerPart).plan
        if not plan.attacks:
            return RelayNode(bundle)
        return JointAttackerNode(bundle) if plan.sensor_scheme.devices else AttackerNode(bundle)
    if bundle.role == "estimator":
        several = bundle.part_as(EstimatorPart).plan.devices
        return JointEstimatorNode(bundle) if several else EstimatorNode(bundle)
    return ActuatorNode(bundle) if bundle.role == "actuator" else SensorNode(bundle)
