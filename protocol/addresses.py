"""Addresses as people type them."""

import ipaddress
import re
import socket
from typing import NamedTuple

from sigmaloop.base.errors import InputError

_HOST = re.compile(r"\*|([\w-]{1,63}\.)*[\w-]{1,63}\.?", re.ASCII)
_PORT = re.compile(r"[0-9]{1,9}")


def is_host(text: str) -> bool:
    return _HOST.fullmatch(text) is not None


class Address(NamedTuple):
    host: str
    port: int

    @classmethod
    def parse(cls, text: str, key: str, default: "Address | None" = None) -> "Address":
        """HOST:PORT, with or without tcp://. Either half may be left to `default`."""
        host, colon, port = text.strip().removeprefix("tcp://").partition(":")
        if default is not None:
            host, port = host or default.host, port if colon else str(default.port)
        if not (is_host(host) and _PORT.fullmatch(port) and 0 < int(port) < 2**16):
            raise InputError(
                key, f"'{text}' is not an address; give HOST:PORT, as in 127.0.0.1:5601."
            )
        return cls("0.0.0.0" if host == "*" else host, int(port))

    def __str__(self) -> str:
        return f"tcp://{self.host}:{self.port}"

    @property
    def is_loopback(self) -> bool:
        try:
            return ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            return self.host == "localhost"

    def numeric(self) -> "Address":
        """ZeroMQ binds to numbers only."""
        return Address(socket.gethostbyname(self.host), self.port)
