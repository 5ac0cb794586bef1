import contextlib
import socket

import pytest

from nodes.monitor.page.server import MOST_CLIENTS, PageServer
from sigmaloop.base.errors import InputError
from tests.page.viewing import fetch


@pytest.fixture(scope="module")
def server():
    # More than the sockets buffer, so that a client which does not read blocks its thread.
    large = b" " * 2**24
    with contextlib.closing(PageServer("127.0.0.1:0", lambda address: large)) as server:
        yield server


@pytest.mark.parametrize("path", ["/", "/?a=b", "/page.js", "/page.css", "/health"])
def test_answers_carry_a_strict_policy(server, path):
    response = fetch(server.url, path)
    policy = response.headers["Content-Security-Policy"]
    assert response.status == 200 and response.body
    assert "default-src 'none'" in policy and "unsafe" not in policy


@pytest.mark.parametrize("path", ["/server.py", "/../server.py", "/%2e%2e/live.py", "/trace.csv"])
def test_no_other_file_is_served(server, path):
    assert fetch(server.url, path).status == 404


@pytest.mark.parametrize("method", ["POST", "PUT", "DELETE"])
def test_it_is_read_only(server, method):
    assert fetch(server.url, method=method).status == 501


@pytest.mark.parametrize(
    ("host", "status"),
    [
        ("localhost:9000", 200),
        ("[::1]:9000", 200),
        ("192.0.2.7", 200),
        ("rebound.example:8000", 403),
        ("127.0.0.1.rebound.example", 403),
        ("", 403),
    ],
)
def test_a_foreign_name_in_the_host_header_is_refused(server, host, status):
    assert fetch(server.url, "/snapshot.json", "HEAD", Host=host).status == status
    assert fetch(server.url, "/health", Host=host).status == 200


def test_stalled_clients_do_not_shut_others_out(server):
    with contextlib.ExitStack() as stack:
        for index in range(MOST_CLIENTS + 5):
            client = stack.enter_context(socket.create_connection(server.server_address))
            if index % 8 == 0:
                client.sendall(b"GET /snapshot.json HTTP/1.0\r\nHost: localhost\r\n\r\n")
        assert fetch(server.url, "/snapshot.json").status == 200


@pytest.mark.parametrize("address", ["", "localhost", "localhost:http", "localhost:65536", "é:1"])
def test_a_bad_address_is_bad_input(address):
    with pytest.raises(InputError, match="HOST:PORT"):
        PageServer(address, bytes)


def test_a_taken_port_is_bad_input(server):
    with pytest.raises(InputError, match="cannot listen"):
        PageServer(f"127.0.0.1:{server.server_address[1]}", bytes)
