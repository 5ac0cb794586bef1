"""What `campaign` gives."""

import contextlib
import warnings
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import numpy as np

from launch.campaigns import folder as campaign_folder
from launch.campaigns.columns import CELL_COLUMNS, WHOLE_CELL_COLUMNS
from launch.campaigns.result import CampaignFolder
from launch.interface.keeping import Files, copy_files, on_disk, report_path
from launch.reports.campaign_words import digest, notices
from sigmaloop.base.arrays import AnyArray
from sigmaloop.base.errors import InputError, check_choice
from sigmaloop.base.terminal import printable
from sigmaloop.base.words import capitalised
from sigmaloop.display.frames import data_frame
from sigmaloop.display.page import Page
from sigmaloop.display.progress import progress_shown
from sigmaloop.scenario.scenario import Scenario
from sigmaloop.spec.component import Table

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure

_CELLS_AS_TEXT, _CELLS_AS_HTML = 20, 60


@dataclass(frozen=True, repr=False)
class CampaignResult:
    """A finished campaign. It shows its main figures when printed, and as HTML in a notebook.

    Parameters
    ----------
    folder : Path or None
        Where it is. None while it is only in memory.
    cells : list of dict
        The rows of cells.csv, with None for an empty field.

    Examples
    --------
    >>> import sigmaloop
    >>> result = sigmaloop.campaign(scenario="miao", trials=20, sweep={"coding.period": [1, 100]})
    >>> [(cell["coding.period"], cell["trials"]) for cell in result.cells]
    [(1, 20), (100, 20)]
    >>> result.trials("damage", cell=0)["damage"].shape
    (20,)
    """

    folder: Path | None
    cells: list[Table]
    _files: Files = field(init=False, default_factory=dict, compare=False)
    _scenarios: Sequence[Scenario] = field(init=False, default=(), compare=False)

    @classmethod
    def open(cls, folder: str | Path) -> "CampaignResult":
        """Read a folder that this release or an earlier one wrote.

        Parameters
        ----------
        folder : str or Path
            The campaign's folder.

        Returns
        -------
        CampaignResult
            Its trials are read only when asked for.
        """
        campaign = CampaignFolder.open(folder)
        return cls(campaign.folder, campaign.cells)

    def trials(self, *columns: str, cell: int | None = None) -> dict[str, AnyArray]:
        """Read columns of trials.csv. Every cell lists the same seeds in the same order.

        Parameters
        ----------
        *columns : str
            Their names. By default, all but the swept keys.
        cell : int, optional
            One cell's number. By default, every cell.

        Returns
        -------
        dict of ndarray
            An entry for each column. An empty number is NaN.
        """
        with self._opened() as campaign:
            return campaign.trials(*columns, cell=cell)

    def to_dataframe(self, table: Literal["cells", "trials"] = "cells") -> "pandas.DataFrame":
        """Give one of the tables, with a column for each swept key. This needs pandas.

        Parameters
        ----------
        table : {"cells", "trials"}
            A row a cell, or a row a trial.

        Returns
        -------
        pandas.DataFrame
            The columns of cells.csv or trials.csv. An empty number is NaN.
        """
        check_choice("table", table, ("cells", "trials"))
        columns = {name: [cell[name] for cell in self.cells] for name in self.cells[0]}
        labels = {name: each for name, each in columns.items() if name not in CELL_COLUMNS}
        if table == "cells":
            return data_frame(
                labels | {name: _numbers(name, columns[name]) for name in CELL_COLUMNS}
            )
        trials = {name: _for_pandas(each) for name, each in self.trials().items()}
        return data_frame(labels).merge(data_frame(trials), on="cell")

    def plot(self, kind: str = "cells") -> "Figure":
        """Draw one figure. Of a large campaign it holds the first cells, and warns of that.

        Parameters
        ----------
        kind : str
            "cells" gives each cell's detection, safety and damage. The report's figures are the
            heat maps "detection", "alarm-rate" and "breaches"; the curves "roc" and "survival";
            and "trend", against the first numeric axis.

        Returns
        -------
        matplotlib.figure.Figure
            Known to pyplot, so `pyplot.show()` displays it.
        """
        from launch.reports.campaign_figures import KINDS, exhibits
        from sigmaloop.display.figures import house_style, shown

        check_choice("kind", kind, KINDS)
        with self._opened(campaign_folder.TRIALS) as campaign, house_style():
            series = next(iter(exhibits(campaign, kind)), iter(()))
            if (first := next(series, None)) is None:
                needs = "an attack" + " and a sweep of numbers" * (kind == "trend")
                raise InputError("kind", f"'{kind}' needs {needs}; try \"cells\".")
            cut_short = next(series, None)
        if cut_short:
            warnings.warn("one figure cannot hold every cell; this has the first.", stacklevel=2)
        return shown(first.figure)

    def report(self, path: str | Path | None = None) -> Path:
        """Write the report, as `sigmaloop report` does.

        Parameters
        ----------
        path : str or Path, optional
            One HTML file, which is replaced if it exists. By default the report goes in the
            campaign's folder, with its figures as PDF too.

        Returns
        -------
        Path
            The report's file.
        """
        from launch.reports.campaign_page import write_campaign_report

        with self._opened(campaign_folder.TRIALS) as campaign:
            return write_campaign_report(campaign, report_path(self.folder, path))

    def save(self, out: str | Path, *, force: bool = False) -> "CampaignResult":
        """Write the campaign's folder with its report, as if `campaign` had been given `out`.

        Parameters
        ----------
        out : str or Path
            The folder.
        force : bool
            Replace the results that it already holds.

        Returns
        -------
        CampaignResult
            The same campaign, in that folder.
        """
        with self._opened() as campaign:
            if campaign.folder.resolve() != (out := Path(out)).resolve():
                manifest = campaign_folder.read_manifest(campaign.folder)
                with campaign_folder.claimed(out, manifest, force=force):
                    copy_files(campaign_folder.files_of(campaign.folder), campaign.folder, out)
        saved = CampaignResult.open(out)
        vars(saved).update(_scenarios=self._scenarios)
        if not (out / campaign_folder.REPORT).exists():
            saved.report()
        return saved

    def export(
        self,
        out: str | Path,
        *,
        trials: int | None = None,
        plugins: Iterable[object] = (),
        parquet: bool = False,
        force: bool = False,
    ) -> Path:
        """Run the trials again, and write their traces as a labelled data set.

        What the estimator saw, the labels and the truth each get a file.

        Parameters
        ----------
        out : str or Path
            The data set's folder.
        trials : int, optional
            The first so many of each cell. By default, all.
        plugins : classes or paths
            The campaign's own, if this result was opened from a folder.
        parquet : bool
            Write Parquet in place of CSV.
        force : bool
            Replace the data set that `out` already holds.

        Returns
        -------
        Path
            That folder.
        """
        from launch.datasets.exporting import cell_scenarios, export

        with self._opened() as campaign, progress_shown() as progress:
            scenarios = self._scenarios or cell_scenarios(campaign, plugins)
            written = export(
                campaign, scenarios, Path(out), trials=trials, parquet=parquet, force=force,
                progress=partial(progress, "trials"),
            )  # fmt: skip
        for warning in written["warnings"]:
            warnings.warn(warning, stacklevel=2)
        return Path(out)

    def __repr__(self) -> str:
        try:
            with self._opened(campaign_folder.TRIALS) as campaign:
                shown = digest(campaign, _CELLS_AS_TEXT)
        except InputError:  # its folder has gone
            return f"<CampaignResult of {len(self.cells):,} cells in {self.folder}>"
        return printable("\n".join([shown.title, *shown.lines(), *shown.legend]))

    def _repr_html_(self) -> str:
        with self._opened(campaign_folder.TRIALS) as campaign:
            shown = digest(campaign, _CELLS_AS_HTML)
            manifest = campaign_folder.read_manifest(campaign.folder)
        page = Page(
            f"{shown.title} ({manifest['trials']:,} trials a cell, seed {manifest['seed']})"
        )
        rows = [[str(number), *row] for number, row in enumerate(shown.rows)]
        page.table(["cell", *shown.header], rows, 1 + shown.labels)
        page.paragraph(". ".join(map(capitalised, shown.legend)) + ".", "aside")
        for notice in notices(manifest, self.cells):
            page.paragraph(notice, "notice")
        return page.fragment()

    @contextlib.contextmanager
    def _opened(self, *left_out: str) -> Iterator[CampaignFolder]:
        with on_disk(self.folder, self._files, *left_out) as folder:
            yield CampaignFolder(folder, self.cells)


def _numbers(name: str, values: list[float | None]) -> AnyArray:
    return np.array(values, int if name in WHOLE_CELL_COLUMNS and None not in values else float)


def _for_pandas(column: AnyArray) -> AnyArray:
    """pandas does not know NumPy's own strings."""
    return column.astype(object) if column.dtype.kind == "T" else column
