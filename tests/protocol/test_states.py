import pytest

from nodes.roles.handshake import after
from protocol.messages import NodeState


@pytest.mark.parametrize(
    ("events", "state"),
    [
        ("step step", "running"),
        ("step end", "finished"),
        ("end", "finished"),  # a node that was restarted just before the end
        ("step end step stop", "finished"),
        ("stop", "stopped"),
        ("step stop step end", "stopped"),
        ("step end failure", "failed"),
        ("failure step end stop", "failed"),
    ],
)
def test_a_node_that_has_ended_never_runs_again_and_no_failure_is_lost(events, state):
    now = NodeState.WAITING
    for event in events.split():
        now = after(now, event)
    assert now == state
