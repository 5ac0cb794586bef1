"""Errors name Python's arguments. A command shows them with its own flags instead."""

import re

from sigmaloop.base.errors import ArgumentError, InputError

_KEYS = {"plugins": "--plugin"}
_PHRASES = {
    r"\bforce=True\b": "--force",
    r"\ballow_remote_writes=True\b": "--allow-remote-writes",
    r"\btrials=False\b": "--no-trials",
    r"Scenario\(\.\.\., plugins=\[\.\.\.\]\)": "--plugin FILE",
    r'\bplugins=\["(.*?)"\]': r"--plugin \1",
    r'Scenario\(plant=\{"file": "(.*?)"\}\)': r"`sigmaloop new --plant \1`",
    r'sigmaloop\.campaign\("(.*?)"\)': r"`sigmaloop campaign \1`",
    r'sigmaloop\.identify\("(.*?)"\)': r"`sigmaloop identify \1`",
}


def with_flags(error: InputError) -> str:
    key, problem = error.key, error.problem
    if isinstance(error, ArgumentError):
        key = _KEYS.get(key, f"--{key.replace('_', '-')}")
    for python, command in _PHRASES.items():
        problem = re.sub(python, command, problem)
    return str(InputError(key, problem))
