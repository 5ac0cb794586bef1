"""The `sigmaloop` command, and `python -m sigmaloop`.

Our other three packages have common names: ROS 2 has a `launch`, for one. Whatever is on
PYTHONPATH, a process that starts here gets those that were installed beside this one.
"""

import runpy
import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from types import ModuleType

_PACKAGES = ("launch", "nodes", "protocol")
_CHILD = "--child"  # is followed by the module to run, when we start a process ourselves


class _OwnPackages:
    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        home = str(Path(__file__).parents[1])
        return PathFinder.find_spec(name, [home]) if name in _PACKAGES else None


def main() -> None:
    sys.meta_path.insert(0, _OwnPackages())
    module = "launch"
    if sys.argv[1:2] == [_CHILD]:
        module, sys.argv[1:] = sys.argv[2], sys.argv[3:]
    runpy.run_module(module, run_name="__main__")


if __name__ == "__main__":
    main()
