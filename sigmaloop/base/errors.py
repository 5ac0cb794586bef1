"""The two ways a run can fail: bad input (exit status 2) and a broken testbed (exit status 1)."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """Something the user gave is wrong. The command line then exits with status 2.

    Parameters
    ----------
    key : str
        The dotted key or the option at fault; it may be empty.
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
        return f"{self.key}: {self.problem}" if self.key else self.problem


class RunError(RuntimeError):
    """The testbed itself failed. Alarms and a diverged plant are results, never this.

    The run's folder still opens, and holds the trace so far.

    Examples
    --------
    >>> from pathlib import Path
    >>> import launch
    >>> from sigmaloop import RunError, Scenario
    >>> _ = Path("faulty.py").write_text(
    ...     "from sigmaloop import Attack\\n"
    ...     "class Faulty(Attack):\\n"
    ...     "    kind = 'faulty'\\n"
    ...     "    def tamper(self, tap): return 1 / 0\\n"
    ... )
    >>> attacks = [{"kind": "faulty", "start": 10}]
    >>> scenario = Scenario(plant="miao", attacks=attacks, plugins=["faulty.py"])
    >>> try:
    ...     launch.run(scenario, "faulty", engine="local")
    ... except RunError:
    ...     print(launch.RunResult.open("faulty").summary["steps"])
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
