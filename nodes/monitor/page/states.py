"""Each node's state, in a word. The attacker reports to nobody, so its state is inferred."""

from enum import StrEnum

from nodes.monitor.monitor import Monitor
from nodes.monitor.page.setting import Setting, has_sigma
from protocol.messages import NodeState

SILENCE = 2.0  # seconds; a trusted node is heard ten times a second


class Inferred(StrEnum):
    """What the monitor makes of a node that has not said its own state."""

    ABSENT = "absent"
    SILENT = "silent"
    UNKNOWN = "unknown"
    AWAITED = "awaited"  # this and the rest are the attacker's alone
    FORWARDING = "forwarding"
    EAVESDROPPING = "eavesdropping"
    ATTACKING = "attacking"


ShownState = NodeState | Inferred
States = dict[str, ShownState]


def trusted_states(monitor: Monitor, now: float) -> States:
    states: States = {role: state or Inferred.ABSENT for role, state in monitor.states.items()}
    for role in monitor.silent(now, SILENCE):
        if states[role] in (NodeState.WAITING, NodeState.RUNNING):
            states[role] = Inferred.SILENT
    return states


def attacker_state(
    setting: Setting, others: States, *, step: int | None, attacked: bool, held_up: bool
) -> ShownState:
    """`step` is the last one recorded. `held_up` says that nothing has gone round for a while."""
    states = set(others.values())
    if others["actuator"] is NodeState.FINISHED:  # the closing message has passed the attacker
        return NodeState.FINISHED
    if step is None:
        return Inferred.AWAITED if states == {NodeState.WAITING} else Inferred.UNKNOWN
    if held_up:  # it is to blame only if everybody else is answering
        return Inferred.SILENT if states == {NodeState.RUNNING} else Inferred.UNKNOWN
    if attacked:
        return Inferred.ATTACKING
    return Inferred.EAVESDROPPING if _eavesdrops(setting, step) else Inferred.FORWARDING


def last_state(state: ShownState, failure: str | None) -> ShownState:
    """The monitor has stopped listening, so it must not claim that a node is still at work."""
    if failure is None:
        return state if state is Inferred.SILENT else NodeState.FINISHED
    ended = NodeState.STOPPED, NodeState.FAILED, NodeState.FINISHED
    return state if state in (Inferred.ABSENT, Inferred.SILENT, *ended) else Inferred.UNKNOWN


def _eavesdrops(setting: Setting, step: int) -> bool:
    return has_sigma(setting.sensor) and any(
        each.learner not in ("none", "oracle") and each.listens_from <= step < each.start
        for each in setting.attacks
    )
