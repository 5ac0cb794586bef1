"""The `sigmaloop` command, and `python -m sigmaloop`."""

import runpy
import sys

from sigmaloop.base.lazy import OwnPackages

_CHILD = "--child"  # is followed by the module to run, when we start a process ourselves


def main() -> None:
    sys.meta_path.insert(0, OwnPackages())
    module = "launch"
    if sys.argv[1:2] == [_CHILD]:
        module, sys.argv[1:] = sys.argv[2], sys.argv[3:]
    runpy.run_module(module, run_name="__main__")


if __name__ == "__main__":
    main()
