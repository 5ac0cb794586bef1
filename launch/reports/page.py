"""A report in a result's own folder, where its figures are kept as PDF too."""

from pathlib import Path

from launch.campaigns.folder import FIGURES, replacing
from sigmaloop.display.page import Exhibit, Page

_LONGEST_LISTING = 20_000


class FolderPage(Page):
    def __init__(self, title: str, folder: Path) -> None:
        super().__init__(title)
        self._folder = folder
        self._names: set[str] = set()

    def write(self, path: Path) -> Path:
        with replacing(path) as file:
            file.write(self.document())
        return path

    def _save(self, exhibit: Exhibit) -> str:
        name = exhibit.name
        while name in self._names:  # two axes' names may differ only in what a file's cannot hold
            name += "_"
        self._names.add(name)
        exhibit.figure.set_layout_engine("none")  # it is laid out now, which is half the time
        with replacing(self._folder / FIGURES / f"{name}.pdf", durable=False) as file:
            exhibit.figure.savefig(file, format="pdf", metadata={"CreationDate": None})
        return f"{FIGURES}/{name}.pdf"


def new_page(title: str, folder: Path, path: Path | None) -> Page:
    """A report that goes to a `path` of its own is one file."""
    return Page(title) if path else FolderPage(title, folder)


def add_listing(page: Page, summary: str, path: Path) -> None:
    """The start of a text file, folded away; nothing if the file has gone."""
    try:
        with path.open(encoding="utf-8", errors="replace") as file:
            text = file.read(_LONGEST_LISTING) + "…" * bool(file.read(1))
    except OSError:
        return
    page.folded(summary, text)
