"""What `run` gives."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from launch.engines.results import RunFolder
from launch.interface.keeping import Files, copy_files, on_disk, report_path
from launch.reports import run_words
from launch.reports.stored_run import StoredRun
from nodes.monitor.recording import folder as run_folder
from nodes.monitor.verdict import verdicts
from sigmaloop.base.arrays import Array
from sigmaloop.base.errors import InputError
from sigmaloop.base.terminal import printable
from sigmaloop.display.frames import data_frame
from sigmaloop.display.page import Page
from sigmaloop.spec.component import Table

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure

_WHOLE = (
    "step",
    "alarm",
    "attack",
    "epoch",
    "miss",
    "rejected",
    "discarded",
    "halted",
    "clipped",
    "isolated",
)


@dataclass(frozen=True, repr=False)
class RunResult:
    """A run, finished or not. It shows its verdict when printed, and as HTML in a notebook.

    Parameters
    ----------
    folder : Path or None
        Where it is. None while it is only in memory.
    summary : dict
        What its summary.json holds.

    Examples
    --------
    >>> import sigmaloop
    >>> result = sigmaloop.run("mo-sinopoli", engine="local")
    >>> result.folder, result.summary["status"], result.trace["x_0"].shape
    (None, 'completed', (200,))
    """

    folder: Path | None
    summary: Table
    _files: Files = field(init=False, default_factory=dict, compare=False)

    @classmethod
    def open(cls, folder: str | Path) -> "RunResult":
        """Read a folder that this release or an earlier one wrote.

        Parameters
        ----------
        folder : str or Path
            The run's folder.

        Returns
        -------
        RunResult
            Its trace is read when first asked for.
        """
        run = RunFolder.open(folder)
        return cls(run.folder, run.summary)

    @cached_property
    def trace(self) -> dict[str, Array]:
        """The columns of trace.csv by name, up to its last whole row."""
        with self._opened() as run:
            return run.trace

    @property
    def verdict(self) -> str:
        """Two lines: whether the attack was caught, and whether the plant kept its limits."""
        return "\n".join(map(str, verdicts(self.summary)))

    def to_dataframe(self) -> "pandas.DataFrame":
        """Give the trace as a table. This needs pandas.

        Returns
        -------
        pandas.DataFrame
            A row a step, with the columns of trace.csv.
        """
        return data_frame(
            {
                name: column.astype(int) if name.startswith(_WHOLE) else column
                for name, column in self.trace.items()
            }
        )

    def plot(self, *others: "RunResult") -> "Figure":
        """Draw the most harmed state, what the detector saw, and what the attack did.

        Parameters
        ----------
        *others : RunResult
            Further runs, to stand beside this one on the same scales.

        Returns
        -------
        matplotlib.figure.Figure
            Known to pyplot, so `pyplot.show()` displays it.
        """
        from launch.reports.run_overview import overview
        from sigmaloop.display.figures import house_style, shown

        if not all(isinstance(each, RunResult) for each in others):
            raise InputError("others", "give the results of other runs, to draw beside this one.")
        with contextlib.ExitStack() as stack, house_style():
            runs = [stack.enter_context(each._opened()) for each in (self, *others)]
            figure = overview([StoredRun.of(run) for run in runs])
        return shown(figure)

    def report(self, path: str | Path | None = None) -> Path:
        """Write the report, as `sigmaloop report` does.

        Parameters
        ----------
        path : str or Path, optional
            One HTML file, which is replaced if it exists. By default the report goes in the run's
            folder, with its figures as PDF too.

        Returns
        -------
        Path
            The report's file.
        """
        from launch.reports.run_page import write_run_report

        with self._opened() as run:
            return write_run_report(run, report_path(self.folder, path))

    def save(self, out: str | Path, *, force: bool = False) -> "RunResult":
        """Write the run's folder, as if `run` had been given `out`.

        Parameters
        ----------
        out : str or Path
            The folder.
        force : bool
            Replace the results that it already holds.

        Returns
        -------
        RunResult
            The same run, in that folder.

        Examples
        --------
        >>> import sigmaloop
        >>> result = sigmaloop.run("mo-sinopoli", engine="local")
        >>> _ = result.save("kept")
        >>> sigmaloop.RunResult.open("kept").summary == result.summary
        True
        """
        with self._opened() as run:
            if run.folder.resolve() != (out := Path(out)).resolve():
                RunFolder.open(run.folder)  # nothing is replaced for a run that has gone
                with run_folder.claimed(out, "", force=force):
                    copy_files(run_folder.files_of(run.folder), run.folder, out)
        return RunResult.open(out)

    def __repr__(self) -> str:
        return printable(run_words.as_text(self._described, *self._place()))

    def _repr_html_(self) -> str:
        page = Page(self._described.title)
        run_words.fill(page, self._described, *self._place())
        return page.fragment()

    def _place(self) -> list[tuple[str, str]]:
        return [("results", str(self.folder))] if self.folder else []

    @cached_property
    def _described(self) -> StoredRun:
        """Enough for words. Its trace may be out of reach."""
        with self._opened(run_folder.TRACE, run_folder.CAPTURE) as run:
            return StoredRun.of(run)

    @contextlib.contextmanager
    def _opened(self, *left_out: str) -> Iterator[RunFolder]:
        with on_disk(self.folder, self._files, *left_out) as folder:
            yield RunFolder(Path(folder), self.summary)
