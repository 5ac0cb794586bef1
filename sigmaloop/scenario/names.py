"""Keys that name a device. A name will also do for the number of an output, input or state."""

from collections.abc import Sequence

from sigmaloop.base.errors import InputError, suggest
from sigmaloop.base.names import shown_name
from sigmaloop.spec.component import Table
from sigmaloop.spec.experiment import ONLY_SENSOR
from sigmaloop.spec.tables import match, spelling


def number_key(table: Table, key: str, names: Sequence[str], noun: str) -> None:
    """Put numbers in place of the names under `key`, which may hold lists of lists of them."""
    if (typed := match(key, table)) in table:
        table[typed] = _numbered(table[typed], key, names, noun)


def named_devices(given: list[str] | str, names: Sequence[str], key: str) -> tuple[str, ...]:
    """Those that `given` lists. Without [[sensors]] there is one, called "sensor"."""
    names = names or [ONLY_SENSOR]
    found = [match(each, names) for each in ([given] if isinstance(given, str) else given)]
    for name in found:
        if name not in names:
            raise InputError(key, f"there is no device '{name}'; {suggest(name, names)}")
        if found.count(name) > 1:
            raise InputError(key, f"'{name}' is listed twice; keep one.")
    return tuple(found)


def _numbered(value: object, key: str, names: Sequence[str], noun: str) -> object:
    if isinstance(value, list | tuple):
        return [_numbered(each, key, names, noun) for each in value]
    if not isinstance(value, str) or _is_number(value):
        return value
    shown = [shown_name(name) for name in names]
    bare = [name.split(" [")[0] for name in names]  # without the unit
    for forms in (names, shown, bare):
        found = [at for at, name in enumerate(forms) if spelling(name) == spelling(value)]
        if len(found) > 1:
            raise InputError(key, f"several {noun}s are called '{value}'; give its number, from 0.")
        if found:
            return found[0]
    choices = [name.split(" [")[0] for name in shown]
    cure = suggest(value, choices) if choices else "remove this key."
    raise InputError(key, f"the plant has no {noun} '{value}'; {cure}")


def _is_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True
