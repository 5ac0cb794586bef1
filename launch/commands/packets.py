"""`sigmaloop packets`."""

from pathlib import Path
from typing import Annotated

import typer

from launch.commands import common
from sigmaloop.base.folders import check_only_data


def packets(
    path: Annotated[
        Path, typer.Argument(metavar="DIR", help="A run made with --capture, or its links.pcap.")
    ],
) -> None:
    """Print a capture of the attacked links, decoded."""
    from protocol import capture

    folder = path if path.is_dir() else path.parent
    check_only_data(folder, ["scenario.toml", *["links.pcap"] * path.is_dir()])
    began, words = None, _word_sizes(folder)
    sensors = [origin for origin in words if origin != "estimator"]
    width = max(map(len, ["estimator", *sensors]))
    for time, source, destination, length, frame in capture.read(
        path / "links.pcap" if path.is_dir() else path, sensors
    ):
        began = time if began is None else began
        text = f"{length} bytes, cut short" if length > len(frame) else _describe(frame, words)
        common.show(f"{time - began:11.6f}  {source:>{width}} → {destination:<9}  {text}")


def _word_sizes(folder: Path) -> dict[str, int]:
    """By an envelope's origin, or 0 for a link of doubles. The run's scenario says which."""
    import tomllib

    from sigmaloop.spec.experiment import ONLY_SENSOR, sensor_role

    try:
        scenario = tomllib.loads((folder / "scenario.toml").read_text(encoding="utf-8"))
        links, devices = scenario["links"], scenario.get("sensors", [{"name": ONLY_SENSOR}])
        sizes = {
            sensor_role(each["name"]): (links["sensor"] | each.get("link", {})).get("word")
            for each in devices
        }
        sizes["estimator"] = links["actuator"].get("word")
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        return {}
    return {origin: bits if bits in (16, 32) else 0 for origin, bits in sizes.items()}


def _describe(frame: bytes, words: dict[str, int]) -> str:
    from protocol import wire
    from protocol.messages import Envelope, Hello

    try:
        message = wire.decode(frame)
    except wire.WireError as error:
        return f"{len(frame)} bytes, rejected: {error}"
    keying = "".join(f"  +{name}" for name in getattr(message, "keying", ()))
    if (origin := getattr(message, "origin", "")) in words and origin.startswith("sensor-"):
        keying += f"  ({origin.removeprefix('sensor-')})"
    if isinstance(message, Hello):
        return f"hello, lap {message.lap}{keying}"
    if isinstance(message, Envelope):
        bits = words.get(message.origin)
        carried = "  ".join(_packet(each, bits) for each in message.packets) or "no packet"
        return f"step {message.step}  {carried}{keying}"
    return f"{type(message).__name__.lower()} at step {message.step}"


def _packet(packet: bytes, bits: int | None) -> str:
    from protocol import wire

    try:
        if bits:
            step, whole = wire.decode_words(packet, bits)
            return f"{step}: [{', '.join(f'{each:.0f}' for each in whole)}]"
        decoded = wire.decode_packet(packet)
    except wire.WireError:
        return "(malformed packet)"
    return f"{decoded.step}: [{', '.join(f'{value:.6g}' for value in decoded.values[0])}]"
