"""Telling a reading from what a wrong register map makes of one."""

from collections.abc import Sequence
from dataclasses import replace

from protocol.modbus import registers
from sigmaloop.base.arrays import Array, Mask
from sigmaloop.spec.modbus import Registers
from sigmaloop.spec.model import Model

# Times the signal's usual size. A run that is under way may really be running away.
_ABSURD_AT_FIRST, _ABSURD_LATER = 1e4, 1e6
_TINY = 1e-20  # no sensor gives less, unless it gives 0


def doubt(
    layout: Registers, words: Sequence[int], model: Model, *, first: bool
) -> tuple[int, str] | None:
    """The first channel that holds no reading, and the end of a sentence that says why."""
    if not (wrong := _wrong(layout, words, model, first)).any():
        return None
    channel, holds = int(wrong.argmax()), "holds" if layout.words == 1 else "hold"
    other = replace(layout, word_order="little" if layout.word_order == "big" else "big")
    cure = "check modbus.outputs against the device's manual"
    if layout.words == 2 and not _wrong(other, words, model, first)[channel]:
        value = registers.decode(other, words)[channel]
        cure = f'with modbus.outputs.word_order = "{other.word_order}" it would be {value:.4g}'
    if layout.counts and _outside(layout, words)[channel]:
        count, (least, most) = registers.counts(layout, words)[channel], layout.counts
        return channel, f"{holds} {count:.0f}, outside `counts` of {least} to {most}; {cure}"
    y, usual = registers.decode(layout, words)[channel], model.y_target[channel]
    return channel, f"{holds} {y:.4g}, where the model rests at {usual:.4g}; {cure}"


def _wrong(layout: Registers, words: Sequence[int], model: Model, first: bool) -> Mask:
    y: Array = abs(registers.decode(layout, words))
    size = 1 + abs(model.y_target) + model.spread.output_peak + model.spread.output
    wrong = ~(y <= (_ABSURD_AT_FIRST if first else _ABSURD_LATER) * size)
    return wrong | (_outside(layout, words) if layout.counts else first & (y > 0) & (y < _TINY))


def _outside(layout: Registers, words: Sequence[int]) -> Mask:
    counts = registers.counts(layout, words)
    return (counts < layout.counts[0]) | (counts > layout.counts[1])
