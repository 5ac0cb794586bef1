"""A page that needs no other file and runs no script. All that it is given stays text."""

import base64
import contextlib
import io
import textwrap
import warnings
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from html import escape
from pathlib import Path
from typing import Any

import matplotlib.style
from matplotlib.figure import Figure

from launch.campaigns.folder import FIGURES, REPORT, replacing
from launch.reports import figures

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_PIXELS_AN_INCH = 120
_LONGEST_LISTING = 20_000
_STYLE = {
    "text.parse_math": False,  # a label's dollar signs are not TeX
    "pdf.fonttype": 42,  # publishers refuse Type 3 fonts
    "svg.hashsalt": "sigmaloop",  # the same figure gives the same bytes
    "font.size": 9,
    "axes.titlesize": 9,
    "legend.fontsize": 8.5,
    "legend.frameon": False,
    "xtick.labelsize": 8.5,
    "ytick.labelsize": 8.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "lines.linewidth": 1.4,
    "hatch.linewidth": 0.5,
}

Entry = str | tuple[str, str]  # a table's entry, and perhaps small print under it


Style = dict[str, Any]  # keyword arguments of Matplotlib


@dataclass(frozen=True)
class Exhibit:
    name: str  # of its PDF file
    figure: Figure
    heading: str
    caption: str


@contextlib.contextmanager
def house_style() -> Iterator[None]:
    """Figures are made and saved inside this, so that nobody's matplotlibrc changes a report."""
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the tables show such a label
        yield


def wrapped(text: str, width: int, lines: int = 3) -> str:
    """What does not fit is cut from the middle, since labels mostly differ at one end."""
    parts, kept = textwrap.wrap(text, width), min(len(text), width * lines) // 2
    while len(parts) > lines and kept:
        parts, kept = textwrap.wrap(f"{text[:kept]}…{text[-kept:]}", width), kept - 1
    return "\n".join(parts)


class Page:
    def __init__(self, folder: Path, title: str) -> None:
        self._folder, self._title = folder, title
        self._parts = [_tag("h1", title)]
        self._figures: set[str] = set()

    def heading(self, text: str) -> None:
        self._parts.append(_tag("h2", text))

    def paragraph(self, text: str, style: str = "") -> None:
        self._parts.append(_tag("p", text, style))

    def listing(self, summary: str, path: Path) -> None:
        """The start of a text file, folded away; nothing if the file has gone."""
        try:
            with path.open(encoding="utf-8", errors="replace") as file:
                text = file.read(_LONGEST_LISTING) + "…" * bool(file.read(1))
        except OSError:
            return
        self._parts.append(f"<details>{_tag('summary', summary)}{_tag('pre', text)}</details>")

    def facts(self, pairs: Iterable[tuple[str, str]]) -> None:
        entries = "".join(_tag("dt", name) + _tag("dd", value) for name, value in pairs)
        self._parts.append(f"<dl>{entries}</dl>")

    def table(self, header: Sequence[str], rows: Iterable[Sequence[Entry]], texts: int) -> None:
        """The first `texts` columns hold words, and the others numbers."""

        def line(name: str, entries: Sequence[Entry]) -> str:
            tags = [_tag(name, each, "text" * (at < texts)) for at, each in enumerate(entries)]
            return f"<tr>{''.join(tags)}</tr>"

        # A dotted key may break after its dots, or it would set its column's width.
        head = line("th", header).replace(".", ".<wbr>")
        body = "\n".join(line("td", row) for row in rows)
        self._parts.append(
            f'<div class="scroll"><table><thead>{head}</thead>\n<tbody>{body}</tbody></table></div>'
        )

    def exhibit(self, exhibit: Exhibit) -> None:
        """Embed a figure, and save it as PDF too."""
        name = exhibit.name
        while name in self._figures:  # two axes' names may differ only in what a file's cannot hold
            name += "_"
        self._figures.add(name)
        figure, pdf, svg = exhibit.figure, f"{FIGURES}/{name}.pdf", io.BytesIO()
        figure.savefig(svg, format="svg", metadata={"Date": None, "Creator": None})
        figure.set_layout_engine("none")  # it is laid out now, which is half the time of saving
        with replacing(self._folder / pdf, durable=False) as file:
            figure.savefig(file, format="pdf", metadata={"CreationDate": None})
        source = f"data:image/svg+xml;base64,{base64.b64encode(svg.getvalue()).decode()}"
        width = round(figure.get_figwidth() * _PIXELS_AN_INCH)
        heading = _tag("b", f"Figure {len(self._figures)}. {exhibit.heading}.")
        self._parts.append(
            f'<figure><img alt="{escape(exhibit.heading)}" width="{width}" src="{source}">\n'
            f'<figcaption>{heading} {escape(exhibit.caption)} <a href="{escape(pdf)}">PDF</a>'
            "</figcaption></figure>"
        )

    def write(self) -> Path:
        style = Path(__file__).with_name("report.css").read_text(encoding="utf-8")
        lines = [
            '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">',
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"{_tag('title', self._title)}<style>\n{style}</style></head><body>",
            *self._parts,
            "</body></html>\n",
        ]
        with replacing(self._folder / REPORT) as file:
            file.write("\n".join(lines).encode(errors="replace"))
        return self._folder / REPORT


def line_style(index: int) -> Style:
    """Colour and dashes both differ, for grey print. The palette's yellow is too pale for lines."""
    colours = (*figures.SERIES[:-1], figures.ALARM, figures.MUTED)
    lap, colour = divmod(index, len(colours))
    return {"color": colours[colour], "linestyle": ("-", "--", "-.", ":")[(index + lap) % 4]}


def _tag(name: str, content: Entry, style: str = "") -> str:
    text, small = (content, "") if isinstance(content, str) else content
    opening = f'{name} class="{style}"' if style else name
    return f"<{opening}>{escape(text)}{_tag('small', small) if small else ''}</{name}>"
