"""Nodes admit only the nodes of their own provisioning."""

import contextlib

import pytest
import zmq
from zmq.utils.monitor import recv_monitor_message

from protocol.addresses import Address
from protocol.transport import Sockets
from tests.hand_launch.testbed import local_trace
from tests.support import paper_scenario, wait_until

SCENARIO = paper_scenario(steps=30, clock={"timeout": 60})
FOREIGN = "from a different provisioning"


@pytest.mark.slow
def test_foreign_nodes_are_refused_until_the_right_ones_come(terminals, tmp_path):
    terminals.provision(SCENARIO)
    terminals.provision(SCENARIO, "foreign")
    for role in ("plant", "sensor", "estimator", "monitor"):
        terminals.start(role, module=True)
    for role in ("attacker", "actuator"):
        terminals.start(role, bundles="foreign", module=True)
    terminals.hear("attacker", f"refused a node {FOREIGN}")  # in the clear, by the session
    terminals.hear("actuator", f"refused the plant, which is {FOREIGN}")  # by CURVE
    terminals.hear("plant", f"refused a node {FOREIGN}")
    for role in ("attacker", "actuator"):
        assert terminals.stop(role) == 1
        terminals.start(role, module=True)
    assert terminals.finish() == local_trace(SCENARIO, tmp_path / "local")


@pytest.mark.parametrize(
    ("server", "admitted", "outsider"),
    [("sensor", "plant", "estimator"), ("plant", "actuator", "sensor"), ("monitor", "plant", None)],
)
def test_knowing_a_server_s_key_does_not_get_a_client_in(terminals, server, admitted, outsider):
    """The outsider has a sound key of this provisioning, or one that it made up."""
    bundles = terminals.provision(SCENARIO)
    address = Address.parse(terminals.addresses[server], server)

    def keys_of(role):
        return bundles[role].curve.public.encode(), bundles[role].curve.secret.encode()

    def client(keys):
        socket = context.socket(zmq.PUSH)
        socket.curve_serverkey = bundles[server].curve.public.encode()
        socket.curve_publickey, socket.curve_secretkey = keys
        return socket

    with contextlib.ExitStack() as stack:
        links = stack.enter_context(contextlib.closing(Sockets(bundles[server], address, {}, None)))
        context = zmq.Context()
        stack.callback(context.destroy, 0)

        stranger = client(keys_of(outsider) if outsider else zmq.curve_keypair())
        events = stranger.get_monitor_socket(
            zmq.EVENT_HANDSHAKE_FAILED_AUTH | zmq.EVENT_HANDSHAKE_SUCCEEDED
        )
        stranger.connect(str(address))
        with contextlib.suppress(zmq.Again):  # it may have been turned away already
            stranger.send(b"forged", zmq.DONTWAIT)
        assert events.poll(60_000)
        assert recv_monitor_message(events)["event"] == zmq.EVENT_HANDSHAKE_FAILED_AUTH

        friend = client(keys_of(admitted))
        friend.connect(str(address))
        friend.send(b"genuine")
        assert wait_until(links.receive) == b"genuine"
        assert links.receive() is None
