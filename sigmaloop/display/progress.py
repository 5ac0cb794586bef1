"""How far long work has come: a bar in a notebook or on a terminal, and in a log a rare line."""

import contextlib
import math
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from html import escape
from typing import Any

Update = Callable[[str, float, float], None]  # the task, how much is done, and of how much
_Show = Callable[[str, float | None, str], None]  # the task, its share if known, and the time left

_PATIENCE, _REDRAW = 0.5, 0.2  # seconds before a bar appears, and between its redrawings
_showing = ContextVar("showing", default=False)  # only the outermost work has a bar
_stages: ContextVar[list[str] | None] = ContextVar("stages", default=None)
_LOG_EVERY = 30  # seconds


@contextlib.contextmanager
def progress_shown(*, wanted: bool = True, log_every: float = _LOG_EVERY) -> Iterator[Update]:
    with _bar(wanted) as bar:
        if bar:
            yield _Pace(bar, _PATIENCE, _REDRAW).update
        else:
            seconds = log_every if wanted else math.inf
            yield _Pace(_log, seconds, seconds).update


@contextlib.contextmanager
def announced(task: str, *, wanted: bool = True) -> Iterator[None]:
    """For work that cannot tell how far it has come. It shows its `stage`, and the time so far."""
    stages, began, ended = [""], time.monotonic(), threading.Event()

    def tick(show: _Show, every: float) -> None:
        while not ended.wait(every):
            show(f"{task}{stages[-1]}, {time.monotonic() - began:,.0f} s so far", None, "")

    with _bar(wanted) as bar, contextlib.ExitStack() as stack:
        if bar:
            bar(task, None, "")
        if wanted:
            stack.callback(_stages.reset, _stages.set(stages))
            clock = threading.Thread(target=tick, args=(bar, 1) if bar else (_log, _LOG_EVERY))
            clock.start()
            stack.callback(clock.join)
            stack.callback(ended.set)
        yield


def stage(name: str) -> None:
    """Say what the `announced` work has come to, if there is any."""
    if stages := _stages.get():
        stages.append(f": {name}")


class _Pace:
    def __init__(self, show: _Show, first: float, every: float) -> None:
        self._show, self._every, self._due = show, every, time.monotonic() + first
        self._task, self._began, self._resumed = "", 0.0, 0.0

    def update(self, task: str, done: float, total: float) -> None:
        now = time.monotonic()
        if task != self._task:  # what was done before cost no time, so it must not set the speed
            self._task, self._began, self._resumed = task, now, done
        if now < self._due or done >= total:
            return
        self._due, left = now + self._every, ""
        if done > self._resumed:
            seconds = (now - self._began) * (total - done) / (done - self._resumed)
            left = f", about {math.ceil(seconds):,} s left"
        self._show(task, done / total, left)


@contextlib.contextmanager
def _bar(wanted: bool) -> Iterator[_Show | None]:
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    in_notebook = hasattr(shell, "kernel")
    if not wanted or _showing.get() or not (in_notebook or (sys.stderr and sys.stderr.isatty())):
        yield None
        return
    token = _showing.set(True)
    try:
        with _in_notebook() if in_notebook else _on_terminal() as show:
            yield show
    finally:
        _showing.reset(token)


def _words(task: str, share: float | None, left: str) -> str:
    return f"{task}…" if share is None else f"{task}: {math.floor(100 * share)}%{left}"


def _log(task: str, share: float | None, left: str) -> None:
    print(_words(task, share, left), file=sys.stderr, flush=True)


@contextlib.contextmanager
def _in_notebook() -> Iterator[_Show]:
    """Plain HTML, so that it needs no widgets."""
    display: Any = sys.modules["IPython"].display
    handle = None

    def show(task: str, share: float | None, left: str) -> None:
        nonlocal handle
        value, words = "" if share is None else f' value="{share:.3f}"', _words(task, share, left)
        forms = {"text/html": f"<progress{value}></progress> {escape(words)}", "text/plain": words}
        if handle:
            handle.update(forms, raw=True)
        else:
            handle = display.display(forms, raw=True, display_id=True)

    try:
        yield show
    finally:
        if handle:
            handle.update({"text/html": "", "text/plain": ""}, raw=True)


@contextlib.contextmanager
def _on_terminal() -> Iterator[_Show]:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn

    columns = BarColumn(), TextColumn("{task.description}", markup=False)
    bar = Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False)
    line = bar.add_task("", total=None)

    def show(task: str, share: float | None, left: str) -> None:
        total = None if share is None else 1
        bar.update(line, description=_words(task, share, left), completed=share, total=total)
        bar.start()

    try:
        yield show
    finally:
        if bar.live.is_started:
            bar.stop()
