"""Building the node of a role, importing no other role's code."""

import importlib

from nodes.node import Node
from protocol.bundle import Bundle


def build_node(bundle: Bundle) -> Node:
    module = importlib.import_module(f"nodes.{bundle.role}")
    node: Node = getattr(module, f"{bundle.role.title()}Node")(bundle)
    return node
