"""HTML that needs no other file and runs no script. All that it is given stays text."""

import base64
import io
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from sigmaloop.base.errors import ArgumentError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_PIXELS_AN_INCH = 120
_LEAST_PIXELS_AN_INCH = 88  # on a narrower screen a figure scrolls, so that it can still be read


class Entry(NamedTuple):
    """Of a table."""

    text: str
    small_print: str = ""
    style: str = ""  # CSS


Row = Sequence[str | tuple[str, str] | Entry]


@dataclass(frozen=True)
class Exhibit:
    name: str  # of its PDF file
    figure: "Figure"
    heading: str
    caption: str
    as_table: Sequence[Row] = ()  # for a phone, with a header and a label in the first column


class Page:
    def __init__(self, title: str) -> None:
        self._title, self._parts, self._figures = title, [_tag("h1", title)], 0

    def heading(self, text: str) -> None:
        self._parts.append(_tag("h2", text))

    def paragraph(self, text: str, style: str = "") -> None:
        self._parts.append(_tag("p", text, style))

    def verdict(self, tone: str, title: str, detail: str) -> None:
        self._parts.append(
            f'<p class="verdict {escape(tone)}">{_tag("b", f"{title}.")} {escape(detail)}</p>'
        )

    def bullets(self, sentences: Iterable[str]) -> None:
        self._parts.append(f"<ul>{''.join(_tag('li', each) for each in sentences)}</ul>")

    def folded(self, summary: str, text: str) -> None:
        self._parts.append(f"<details>{_tag('summary', summary)}{_tag('pre', text)}</details>")

    def facts(self, pairs: Iterable[tuple[str, str]]) -> None:
        entries = "".join(_tag("dt", name) + _tag("dd", value) for name, value in pairs)
        self._parts.append(f"<dl>{entries}</dl>")

    def table(self, header: Row, rows: Iterable[Row], texts: int) -> None:
        """The first `texts` columns hold words, and the others numbers."""
        self._parts.append(f'<div class="scroll">{_table(header, rows, texts)}</div>')

    def exhibit(self, exhibit: Exhibit) -> None:
        self._figures += 1
        figure, svg = exhibit.figure, io.BytesIO()
        figure.savefig(svg, format="svg", metadata={"Date": None, "Creator": None})
        source = f"data:image/svg+xml;base64,{base64.b64encode(svg.getvalue()).decode()}"
        width, least = (
            round(figure.get_figwidth() * each) for each in (_PIXELS_AN_INCH, _LEAST_PIXELS_AN_INCH)
        )
        body = f'<img alt="{escape(exhibit.heading)}" width="{width}" style="min-width: {least}px"'
        body += f' src="{source}">'
        if exhibit.as_table:
            body += _table(exhibit.as_table[0], exhibit.as_table[1:], 1)
        heading = _tag("b", f"Figure {self._figures}. {exhibit.heading}.")
        link = f' <a href="{escape(pdf)}">PDF</a>' if (pdf := self._save(exhibit)) else ""
        self._parts.append(
            f'<figure><div class="scroll">{body}</div>\n'
            f"<figcaption>{heading} {escape(exhibit.caption)}{link}</figcaption></figure>"
        )

    def fragment(self) -> str:
        """For a notebook, whose own fonts and colours it takes."""
        body = "\n".join([_tag("p", self._title, "title"), *self._parts[1:]])
        return f'<div class="sigmaloop"><style>\n{_style("notebook.css")}</style>\n{body}</div>'

    def document(self) -> bytes:
        lines = [
            '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">',
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"{_tag('title', self._title)}<style>\n{_style('report.css')}</style></head><body>",
            *self._parts,
            "</body></html>\n",
        ]
        return "\n".join(lines).encode(errors="replace")

    def write(self, path: Path) -> Path:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(self.document())
        except OSError as error:
            raise ArgumentError(
                "path", f"cannot write {path} ({error.strerror}); name a file, as report.html."
            ) from None
        return path

    def _save(self, exhibit: Exhibit) -> str | None:
        """The address of the figure's own file, if this kind of page gives it one."""
        return None


def _style(name: str) -> str:
    return Path(__file__).with_name(name).read_text(encoding="utf-8")


def _table(header: Row, rows: Iterable[Row], texts: int) -> str:
    def line(name: str, entries: Row) -> str:
        tags = [_tag(name, each, "text" * (at < texts)) for at, each in enumerate(entries)]
        return f"<tr>{''.join(tags)}</tr>"

    # A dotted key may break after its dots, or it would set its column's width.
    head = line("th", header).replace(".", ".<wbr>")
    body = "\n".join(line("td", row) for row in rows)
    return f"<table><thead>{head}</thead>\n<tbody>{body}</tbody></table>"


def _tag(name: str, content: str | tuple[str, str] | Entry, style: str = "") -> str:
    entry = Entry(content) if isinstance(content, str) else Entry(*content)
    opening = name + f' class="{style}"' * bool(style)
    opening += f' style="{escape(entry.style)}"' * bool(entry.style)
    small = _tag("small", entry.small_print) if entry.small_print else ""
    return f"<{opening}>{escape(entry.text)}{small}</{name}>"
