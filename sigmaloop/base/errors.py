"""The two ways a run can fail: bad input (exit status 2) and a broken testbed (exit status 1)."""

import difflib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

from sigmaloop.base.terminal import printable


class InputError(ValueError):
    """Something the user gave is wrong. The command line then exits with status 2.

    Parameters
    ----------
    key : str
        The dotted key or the argument at fault; it may be empty.
    problem : str
        One sentence that gives the fault and the cure.

    Examples
    --------
    >>> from sigmaloop import InputError, Scenario
    >>> try:
    ...     Scenario(plant="miao", coding={"kind": "givns"})
    ... except InputError as error:
    ...     print(error.key)
    coding.kind
    """

    def __init__(self, key: str, problem: str) -> None:
        super().__init__(key, problem)
        self.key = key
        self.problem = problem

    def __str__(self) -> str:
        return printable(f"{self.key}: {self.problem}" if self.key else self.problem)


class ArgumentError(InputError):
    """Its key is a function's argument, for which a command has a flag."""


class RunError(RuntimeError):
    """The testbed itself failed. Alarms and a diverged plant are results, never this.

    If the run has a folder, that still opens and holds the trace so far.

    Examples
    --------
    >>> import sigmaloop
    >>> class Faulty(sigmaloop.Attack):
    ...     kind = "faulty"
    ...     def tamper(self, tap):
    ...         return 1 / 0
    >>> attacks = [{"kind": "faulty", "start": 10}]
    >>> scenario = sigmaloop.Scenario(plant="miao", attacks=attacks, plugins=[Faulty])
    >>> try:
    ...     sigmaloop.run(scenario, "faulty", engine="local")
    ... except sigmaloop.RunError:
    ...     print(sigmaloop.RunResult.open("faulty").summary["steps"])
    10
    """


@contextmanager
def under(table: str) -> Iterator[None]:
    """Report an `InputError` raised inside as belonging to `table`."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{table}.{error.key}" if error.key else table, error.problem) from None


def suggest(word: str, choices: Iterable[str]) -> str:
    """The end of a sentence about an unknown word: its likely spelling, or else the choices."""
    by_lower_case = {choice.lower(): choice for choice in choices}
    close = difflib.get_close_matches(word.lower(), by_lower_case, n=1)
    if close:
        return f"did you mean '{by_lower_case[close[0]]}'?"
    return f"choose from {', '.join(by_lower_case.values())}."


def check_choice(argument: str, given: object, choices: Sequence[str]) -> None:
    if given not in choices:
        raise InputError(argument, f"there is no '{given}'; {suggest(str(given), choices)}")
