"""A bundle: all that one role may know."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from protocol import plain
from protocol.messages import Role, program_of
from sigmaloop.base.errors import InputError
from sigmaloop.base.folders import check_only_data
from sigmaloop.spec.component import Table
from sigmaloop.spec.experiment import Clock

FORMAT = 1
FILE_NAME = "bundle.json"

Part = TypeVar("Part")


@dataclass(frozen=True)
class Curve:
    """A role's CURVE key pair, and the public keys of those it shares a trusted link with."""

    public: str
    secret: str
    servers: dict[str, str]
    clients: list[str]


@dataclass(frozen=True)
class Bundle:
    format: int
    role: Role
    session: bytes  # public, and the same in all the bundles of one provisioning
    steps: int
    clock: Clock
    listen: str
    peers: dict[str, str]
    curve: Curve | None  # None confines the trusted links to loopback
    capture: bool
    part: Table  # one of `protocol.parts`, as plain data

    def part_as(self, cls: type[Part]) -> Part:
        try:
            return plain.load(cls, self.part)
        except (KeyError, TypeError, ValueError):
            raise _damaged() from None


def to_json(bundle: Bundle) -> str:
    return plain.to_json(plain.dump(bundle))


def from_json(text: str | bytes, role: Role) -> Bundle:
    try:
        data = plain.from_json(text)
        version, owner = int(data["format"]), data["role"]
        bundle = plain.load(Bundle, data) if version <= FORMAT else None
    except (KeyError, TypeError, ValueError, RecursionError):
        raise _damaged() from None
    if bundle is None:
        raise InputError(
            "--bundle", f"format {version} is from a later sigmaloop; upgrade to use it."
        )
    if role not in (owner, program_of(str(owner))):
        raise InputError("--bundle", f"this is the {owner}'s bundle; give the {role} its own.")
    return bundle


def read(folder: Path, role: Role) -> Bundle:
    path = folder if folder.name == FILE_NAME else folder / FILE_NAME
    check_only_data(folder, [FILE_NAME])
    try:
        return from_json(path.read_bytes(), role)
    except OSError as error:
        raise InputError(
            "--bundle",
            f"cannot read {path} ({error.strerror}); give DIR/{role} from `sigmaloop provision`.",
        ) from None


def write(bundle: Bundle, folder: Path) -> None:
    """Owner-only from the moment it exists."""
    folder.mkdir(mode=0o700, exist_ok=True)
    folder.chmod(0o700)
    path = folder / FILE_NAME
    path.unlink(missing_ok=True)
    with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
        file.write(to_json(bundle))


def _damaged() -> InputError:
    return InputError("--bundle", "the bundle is damaged; run `sigmaloop provision` again.")
