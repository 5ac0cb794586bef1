"""`sigmaloop packets`."""

from pathlib import Path
from typing import Annotated

import typer


def packets(
    path: Annotated[
        Path, typer.Argument(metavar="DIR", help="A run made with --capture, or its links.pcap.")
    ],
) -> None:
    """Print a capture of the attacked links, decoded."""
    from protocol import capture

    began = None
    for time, source, destination, length, frame in capture.read(
        path / "links.pcap" if path.is_dir() else path
    ):
        began = time if began is None else began
        text = f"{length} bytes, cut short" if length > len(frame) else _describe(frame)
        print(f"{time - began:11.6f}  {source:>9} → {destination:<9}  {text}")


def _describe(frame: bytes) -> str:
    from protocol import wire
    from protocol.messages import Envelope, Hello

    try:
        message = wire.decode(frame)
    except wire.WireError as error:
        return f"{len(frame)} bytes, rejected: {error}"
    keying = "".join(f"  +{name}" for name in getattr(message, "keying", ()))
    if isinstance(message, Hello):
        return f"hello, lap {message.lap}{keying}"
    if isinstance(message, Envelope):
        carried = "  ".join(map(_packet, message.packets)) or "no packet"
        return f"step {message.step}  {carried}{keying}"
    return f"{type(message).__name__.lower()} at step {message.step}"


def _packet(packet: bytes) -> str:
    from protocol import wire

    try:
        decoded = wire.decode_packet(packet)
    except wire.WireError:
        return "(malformed packet)"
    return f"{decoded.step}: [{', '.join(f'{value:.6g}' for value in decoded.values[0])}]"
