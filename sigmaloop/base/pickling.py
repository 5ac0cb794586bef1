"""A user's own class or system as text, from which another process builds the same."""

import base64
import contextlib
import dataclasses
import io
import pickle
import re
import sys
from typing import Any

import cloudpickle

from sigmaloop.base.errors import InputError

_NEVER_BY_VALUE = ("sigmaloop", "control", "numpy", "scipy")  # wherever they are installed
_TRACKING_ID = re.compile("[0-9a-f]{32}")


def pickled(thing: object, name: str) -> str:
    """In Base64. The same definition gives the same text, so that a campaign can resume."""
    registered, file = cloudpickle.list_registry_pickle_by_value(), io.BytesIO()
    with contextlib.ExitStack() as stack:
        # The nodes cannot import the user's own modules, so what is used of those goes by value.
        for module_name, module in list(sys.modules.items()):
            if module_name not in registered and _is_the_users(module_name, module):
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
        try:
            _Pickler(file).dump(thing)
        except (pickle.PicklingError, TypeError) as error:
            raise InputError(
                "",
                f"{name} must reach other processes, but it uses something that cannot be pickled "
                f"({error}).",
            ) from None
    return base64.b64encode(file.getvalue()).decode()


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, thing: object) -> Any:
        if thing is dataclasses.MISSING:  # a copy would pass for a field's default
            return getattr, (dataclasses, "MISSING")
        reduced = super().reducer_override(thing)
        if isinstance(thing, type) and isinstance(reduced, tuple):
            # cloudpickle gives each class a random id, by which loading it in this process would
            # overwrite the user's own.
            build, arguments, *rest = reduced
            return build, tuple(None if _is_id(each) else each for each in arguments), *rest
        return reduced


def _is_id(argument: object) -> bool:
    return isinstance(argument, str) and bool(_TRACKING_ID.fullmatch(argument))


def _is_the_users(name: str, module: object) -> bool:
    """Neither Python's, nor installed, nor ours."""
    about = getattr(module, "__dict__", {})  # a lazy module's attributes would import more
    file, top = str(about.get("__file__")), name.partition(".")[0]
    installed = "-packages" in file or top in sys.stdlib_module_names or top in _NEVER_BY_VALUE
    return about.get("__name__") == name and file.endswith(".py") and not installed
