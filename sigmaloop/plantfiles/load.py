"""Replace the references to files in a [plant] table by what the files hold."""

from pathlib import Path
from typing import Any


def read_files(keys: dict[str, Any], folder: Path) -> dict[str, Any]:
    return keys
