"""Each node's state, in a word. The attacker reports to nobody, so its state is inferred."""

from nodes.monitor import Monitor
from sigmaloop.experiment import AttackerPlan

SILENCE = 2.0  # seconds; a trusted node is heard ten times a second


def trusted_states(monitor: Monitor, now: float) -> dict[str, str]:
    silent = monitor.silent(now, SILENCE)
    return {
        role: "silent" if role in silent and state in ("waiting", "running") else state
        for role, state in monitor.states.items()
    }


def attacker_state(
    plan: AttackerPlan, others: dict[str, str], *, step: int | None, attacked: bool, held_up: bool
) -> str:
    """`step` is the last one recorded. `held_up` says that nothing has gone round for a while."""
    states = set(others.values())
    if others["actuator"] == "finished":  # the closing message has been through the attacker
        return "finished"
    if step is None:
        return "awaited" if states == {"waiting"} else "unknown"
    if held_up:  # it is to blame only if everybody else is answering
        return "silent" if states == {"running"} else "unknown"
    if attacked:
        return "attacking"
    return "eavesdropping" if _eavesdrops(plan, step) else "forwarding"


def _eavesdrops(plan: AttackerPlan, step: int) -> bool:
    scheme = plan.sensor_scheme
    if scheme.kind == "none" or scheme.tag_words:
        return False
    for each in plan.attacks:
        start, observe = (each.attack.attributes.get(key) or 0 for key in ("start", "observe"))
        if each.learner and each.learner.kind != "oracle" and start - observe <= step < start:
            return True
    return False
