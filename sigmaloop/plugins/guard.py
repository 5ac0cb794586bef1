"""A plug-in's class, with every method that an engine calls wrapped.

The wrapper hands over writable copies, so that changing an array in place harms nobody else.
It sends `print` to standard error, checks the answer, and says where an exception came from.
"""

import contextlib
import sys
import traceback
from dataclasses import replace
from functools import wraps
from pathlib import Path
from typing import Any

import numpy as np

from sigmaloop.attacker.learners.base import Overheard
from sigmaloop.base.errors import InputError, RunError
from sigmaloop.base.keystream import Derived
from sigmaloop.plugins.answers import CHECKS, Method, WrongAnswer
from sigmaloop.spec.component import Component
from sigmaloop.spec.control import Compensator, Target
from sigmaloop.spec.model import Model, Spread

_PICKLED = "<dynamic-code>"  # what cloudpickle puts in place of a function's file


def guarded(cls: type[Component], family: str, *, pickled: bool = False) -> type[Component]:
    module = sys.modules.get(cls.__module__)
    source = _PICKLED if pickled else getattr(module, "__file__", None) or ""
    methods = {
        name: _wrapped(getattr(cls, name), name, check, f"the {family} '{cls.kind}'", source)
        for name, check in CHECKS[family].items()
    }
    labels = {"__doc__": cls.__doc__, "__module__": cls.__module__}
    return type(cls.__name__, (cls,), methods | labels)


def explain(error: BaseException, source: str) -> str:
    """An exception, with the last line of the file `source` that it passed through."""
    frames = traceback.extract_tb(error.__traceback__)
    lines = [frame.lineno for frame in frames if frame.filename == source]
    file = "its cell or file" if source == _PICKLED else Path(source).name
    where = f" at line {lines[-1]} of {file}" if lines else ""
    return f"{type(error).__name__}{where}: {str(error).rstrip('.') or 'no message'}"


def _wrapped(method: Method, name: str, check: Method | None, who: str, source: str) -> Method:
    def failure(sentence: str) -> Exception:
        return InputError("kind", sentence) if name == "settle" else RunError(sentence)

    @wraps(method)
    def call(self: Any, *arguments: object, **keywords: object) -> object:
        try:
            if name == "statistic":  # the estimator keeps the old one, for trials with no packet
                self.memory = np.array(self.memory)
            with contextlib.redirect_stdout(sys.stderr):
                answer = method(self, *_copied(arguments), **_copied(keywords))
            return check(self, answer, *arguments, **keywords) if check else answer
        except InputError:
            raise
        except RunError as error:  # from another of its methods, and already explained
            raise failure(str(error)) from error.__cause__
        except WrongAnswer as error:
            raise failure(f"`{name}` of {who} {error}.") from None
        except (Exception, SystemExit) as error:
            raise failure(f"`{name}` of {who} raised {explain(error, source)}.") from error

    return call


def _copied(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return value.copy(order="K")
    if isinstance(value, Overheard | Model | Spread | Compensator | Target):
        return replace(value, **_copied(vars(value)))
    if isinstance(value, tuple):
        return getattr(value, "_make", tuple)(map(_copied, value))
    if isinstance(value, list | Derived):
        return [_copied(each) for each in value]
    if isinstance(value, dict):
        return {name: _copied(each) for name, each in value.items()}
    return value
