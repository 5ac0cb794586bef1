"""The look that all figures share. Only `shown` touches pyplot, and with it global state."""

import contextlib
import textwrap
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import matplotlib.style
from matplotlib.figure import Figure

from sigmaloop.base.errors import RunError

# Okabe and Ito's palette, which stays distinct under colour blindness and in grey print.
SERIES = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#000000", "#F0E442")
ALARM = "#D55E00"
MUTED = "#777777"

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

Style = dict[str, Any]  # keyword arguments of Matplotlib


class _Figure(Figure):
    def _repr_mimebundle_(self, **options: object) -> dict[str, str]:
        """A notebook shows a cell's last value, and then every open figure. Once is enough."""
        if "inline" in matplotlib.get_backend():
            from matplotlib import pyplot

            pyplot.close(self)
        return {}


def new_figure(width: float, height: float) -> Figure:
    """Sizes are in inches."""
    return _Figure(figsize=(width, height), layout="constrained")


def shown(figure: Figure) -> Figure:
    """Hand a figure to pyplot, so that `pyplot.show()` and notebooks display it."""
    from matplotlib import pyplot

    adopted: Any = lambda **options: figure  # noqa: E731
    return pyplot.figure(FigureClass=adopted)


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


def line_style(index: int) -> Style:
    """Colour and dashes both differ, for grey print. The palette's yellow is too pale for lines."""
    colours = (*SERIES[:-1], ALARM, MUTED)
    lap, colour = divmod(index, len(colours))
    return {"color": colours[colour], "linestyle": ("-", "--", "-.", ":")[(index + lap) % 4]}


def polish(figure: Figure) -> None:
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
        axes.title.set_fontsize(11)
        if legend := axes.get_legend():
            legend.set_frame_on(False)


def save(figure: Figure, path: Path) -> None:
    """PNG or PDF, by the suffix. The same figure gives the same bytes."""
    polish(figure)
    try:
        figure.savefig(
            path, dpi=130, metadata={"CreationDate": None} if path.suffix == ".pdf" else None
        )
    except OSError as error:
        raise RunError(f"cannot write {path} ({error.strerror}).") from None
