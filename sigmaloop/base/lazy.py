"""A package's public names, imported on first use so that the command and the nodes start fast."""

import importlib
import sys
from collections.abc import Callable, Mapping, Sequence
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from types import ModuleType

_PACKAGES = ("launch", "nodes", "protocol")
_HOME = Path(__file__).parents[2]


class OwnPackages:
    """Our other three packages have common names: ROS 2 has a `launch`, for one.

    Whatever is on the path, this finds those that were installed beside this one.
    """

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        return PathFinder.find_spec(name, [str(_HOME)]) if name in _PACKAGES else None


def lazy_attributes(package: str, homes: Mapping[str, str]) -> Callable[[str], object]:
    """The package's `__getattr__`. `homes` gives each name's module."""

    def attribute(name: str) -> object:
        if name not in homes:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        if homes[name].startswith(_PACKAGES):
            _import_own_packages()
        return getattr(importlib.import_module(homes[name]), name)

    return attribute


def _import_own_packages() -> None:
    sys.meta_path.insert(0, finder := OwnPackages())
    try:
        files = {name: importlib.import_module(name).__file__ for name in _PACKAGES}
    finally:
        sys.meta_path.remove(finder)
    for name, file in files.items():
        if not file or Path(file).parent.resolve() != (_HOME / name).resolve():
            raise ImportError(
                f"sigmaloop needs its own package '{name}', but another of that name was imported "
                f"first ({file}); use the two in separate programs."
            )
