"""The look that all figures share. No pyplot, so no window and no global state."""

from pathlib import Path

from matplotlib.figure import Figure

from sigmaloop.base.errors import RunError

# Okabe and Ito's palette, which stays distinct under colour blindness and in grey print.
SERIES = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#000000", "#F0E442")
ALARM = "#D55E00"
MUTED = "#777777"


def new_figure(width: float, height: float) -> Figure:
    """Sizes are in inches."""
    return Figure(figsize=(width, height), layout="constrained")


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
