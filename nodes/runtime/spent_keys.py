"""Noticing that a bundle is run a second time, which breaks a code whose keys are for one use."""

import contextlib
from pathlib import Path

from protocol.bundle import FILE_NAME, Bundle
from protocol.messages import program_of
from protocol.parts import EstimatorPart, SensorPart
from sigmaloop.base.folders import check_only_data
from sigmaloop.plugins.registry import declares
from sigmaloop.spec.component import ComponentSpec

_MARK = "used"  # beside the bundle; it holds the session, so a new provisioning starts afresh


class KeyMark:
    """A note in a sender's bundle folder that its keys have been used."""

    def __init__(self, bundle: Bundle, given: Path | None) -> None:
        """`given` is None under a supervisor, which hands over fresh bundles and keeps no file."""
        self._bundle, self._path = bundle, None
        if given and (code := _code_sent(bundle)) and declares(code, "one-time"):
            self._code = code.kind
            self._path = (given.parent if given.name == FILE_NAME else given) / _MARK
            check_only_data(self._path.parent, [_MARK])

    def warning(self) -> str | None:
        with contextlib.suppress(OSError):
            if self._path and self._path.read_bytes() == self._bundle.session.hex().encode():
                restart = " A restart within one run is harmless." * self._bundle.clock.real_time
                return (
                    f"warning: this bundle has run before. A second run repeats the {self._code} "
                    "code's key stream, so whoever heard both can read and forge packets; run "
                    f"`sigmaloop provision` again, with another seed.{restart}"
                )
        return None

    def leave(self) -> None:
        """Once is enough. Compose mounts bundles read-only, but never runs one twice."""
        if path := self._path:
            self._path = None
            with contextlib.suppress(OSError):
                path.write_text(self._bundle.session.hex())


def _code_sent(bundle: Bundle) -> ComponentSpec | None:
    if bundle.role == "estimator":
        return bundle.part_as(EstimatorPart).plan.actuator.link.code
    return bundle.part_as(SensorPart).link.code if program_of(bundle.role) == "sensor" else None
