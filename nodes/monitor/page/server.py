"""A read-only HTTP server for a fixed list of addresses. It runs beside the monitor's loop."""

import contextlib
import ipaddress
import socket
import socketserver
import threading
import time
from collections.abc import Callable
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from importlib import resources
from typing import Any

from protocol.addresses import is_host
from sigmaloop.base.errors import InputError

MOST_CLIENTS = 64
_PATIENCE = 10.0  # seconds that a client may stay silent, or leave its answer unread
_BETWEEN_CLIENTS = 0.005  # seconds; requests share the interpreter with the recording

_TEXT = "text/plain"
_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript"}
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
        "require-trusted-types-for 'script'"
    ),
    "Cache-Control": "no-store",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}


class PageServer(socketserver.ThreadingTCPServer):
    """Serves from the moment it is built. `data` is called on the clients' threads."""

    allow_reuse_address = True
    daemon_threads = True
    block_on_close = False
    request_queue_size = MOST_CLIENTS

    def __init__(self, address: str, data: Callable[[str], bytes | None]) -> None:
        host, port = _host_and_port(address)
        self.data = data
        self.files = _static_files()
        self._names = {"localhost", host.lower(), socket.gethostname().lower()}
        self._clients: dict[socket.socket, None] = {}  # oldest first
        self._lock = threading.Lock()
        try:
            super().__init__((host, port), _Handler)
        except OSError as error:
            raise InputError(
                "--page", f"cannot listen on {address} ({error.strerror}); choose another address."
            ) from None
        self.url = f"http://{'127.0.0.1' if host == '0.0.0.0' else host}:{self.server_address[1]}/"
        threading.Thread(target=self.serve_forever, args=(0.1,), daemon=True).start()

    def close(self) -> None:
        self.shutdown()
        self.server_close()

    def answers_to(self, host_header: str) -> bool:
        """Against DNS rebinding, in which a foreign site points its own name at this server."""
        name = host_header.lower()
        name = name[1:].partition("]")[0] if name.startswith("[") else name.partition(":")[0]
        try:
            ipaddress.ip_address(name)
        except ValueError:
            return name in self._names
        return True

    def process_request(self, request: Any, client_address: tuple[str, int]) -> None:
        # An answer takes milliseconds, so in a full house the oldest client is a stalled one.
        with self._lock:
            if len(self._clients) >= MOST_CLIENTS:
                del self._clients[oldest := next(iter(self._clients))]
                with contextlib.suppress(OSError):
                    oldest.shutdown(socket.SHUT_RDWR)
            self._clients[request] = None
        super().process_request(request, client_address)
        time.sleep(_BETWEEN_CLIENTS)

    def shutdown_request(self, request: Any) -> None:
        with self._lock:
            self._clients.pop(request, None)
        super().shutdown_request(request)


class _Handler(BaseHTTPRequestHandler):
    server: PageServer
    timeout = _PATIENCE

    def handle(self) -> None:
        with contextlib.suppress(OSError):  # a browser may leave at any moment
            super().handle()

    def do_GET(self) -> None:
        status, kind, body = self._answer(self.path.partition("?")[0])
        self.send_response(status)
        self.send_header("Content-Type", f"{kind}; charset=utf-8")
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        if self.command == "GET":
            self.wfile.write(body)

    do_HEAD = do_GET

    def end_headers(self) -> None:
        for name, value in _HEADERS.items():
            self.send_header(name, value)
        super().end_headers()

    def version_string(self) -> str:
        return "sigmaloop"

    def log_message(self, format: str, *arguments: object) -> None:
        """Several requests a second would drown the monitor's own log."""

    def _answer(self, path: str) -> tuple[HTTPStatus, str, bytes]:
        if path == "/health":  # it tells nothing, so a health check may use any name
            return HTTPStatus.OK, _TEXT, b"ok\n"
        if not self.server.answers_to(self.headers.get("Host", "")):
            advice = b"Open this page by its IP address, or by the name given to --page.\n"
            return HTTPStatus.FORBIDDEN, _TEXT, advice
        if path.endswith(".json") and (data := self.server.data(self.path)):
            return HTTPStatus.OK, "application/json", data
        if path == "/favicon.ico":  # browsers ask unprompted, and log an error if refused
            return HTTPStatus.NO_CONTENT, _TEXT, b""
        if path in self.server.files:
            return HTTPStatus.OK, *self.server.files[path]
        return HTTPStatus.NOT_FOUND, _TEXT, b"There is no such page.\n"


def _host_and_port(address: str) -> tuple[str, int]:
    host, _, port = address.strip().rpartition(":")
    if not (is_host(host or "*") and port.isdecimal() and len(port) < 6 and int(port) < 2**16):
        raise InputError(
            "--page", f"'{address}' is not an address; give HOST:PORT, as in 127.0.0.1:8000."
        )
    return {"": "127.0.0.1", "*": "0.0.0.0"}.get(host, host), int(port)


def _static_files() -> dict[str, tuple[str, bytes]]:
    """Read once, so that no request ever reaches the file system."""
    files = {
        f"/{file.name}": (_TYPES[suffix], file.read_bytes())
        for file in (resources.files("nodes.monitor.page") / "static").iterdir()
        if (suffix := file.name.rpartition(".")[2]) in _TYPES
    }
    files["/"] = files.pop("/index.html")
    return files
