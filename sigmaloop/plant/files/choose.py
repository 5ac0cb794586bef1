"""Which variables of a file are the plant. Where the file leaves doubt, the user is asked."""

from collections import Counter
from collections.abc import Mapping

from sigmaloop.base.errors import InputError, suggest, under
from sigmaloop.base.limits import MAX_SIGNALS, MAX_STATES
from sigmaloop.base.matrices import as_matrix
from sigmaloop.plant.files.account import delay_keys, describe
from sigmaloop.plant.files.keys import known_keys
from sigmaloop.plant.files.partners import partner
from sigmaloop.plant.files.sampling import check_rivals, timebase_keys
from sigmaloop.plant.files.workspace import Unusable, Workspace, join, leaf, scope
from sigmaloop.plant.remarks import Remarks
from sigmaloop.plant.statespace import check_count
from sigmaloop.plant.timebase import in_words
from sigmaloop.spec.component import Table

ROLES = ("A", "B", "C", "D", "E", "G", "Q", "R", "N", "x0")


def plant_keys(workspace: Workspace, keys: Table, remarks: Remarks) -> Table:
    """The matrices, delays and time base that the file adds to the user's own `keys`."""
    picked = _picked(workspace, keys)
    anchor = picked.get("A") or _find_system(workspace, keys.get("system"))
    names = picked | {"A": anchor}
    found = {role: value_of(workspace, name, role) for role, name in picked.items() if role != "A"}
    if leaf(anchor).upper() == "ABCD":
        found = _unpack(workspace, anchor) | found
    elif "A" not in picked and (den := _denominator(workspace, anchor)):
        names = picked | {"num": anchor, "den": den}
        found |= {role: value_of(workspace, names[role], role) for role in ("num", "den")}
    else:
        found["A"] = value_of(workspace, anchor, "A")
        check_count(min(workspace.shape(anchor), default=0), "A", "states", MAX_STATES)
        for role in (role for role in "BCDE" if role not in keys and role not in picked):
            if name := partner(workspace, role, names):
                names[role], found[role] = name, value_of(workspace, name, role)
    timebase, reason = timebase_keys(workspace, anchor, keys)
    check_rivals(workspace, anchor, timebase["continuous"], remarks, picked="A" in picked)
    delays, delay_names = delay_keys(workspace, anchor, keys, remarks)
    taken = [name for role, name in names.items() if role not in keys] + delay_names
    describe(workspace, anchor, taken, in_words(**timebase) + reason, remarks)
    return found | timebase | delays


def value_of(workspace: Workspace, name: str, role: str) -> object:
    value = workspace.variables[name]
    if isinstance(value, Unusable):
        is_model = leaf(name) == "A" and scope(name) and not workspace.beside(name)
        owner = scope(name) if is_model else name
        raise InputError(role, f"{owner} in {workspace.origin} {value.problem}.")
    return value


def _picked(workspace: Workspace, keys: Table) -> dict[str, str]:
    """The full names of the variables that the user named."""
    table = keys.get("variables", {})
    if not isinstance(table, Mapping):
        raise InputError(
            "variables", 'must be a table such as { B = "B2" }; system = "name" picks a struct.'
        )
    picked: dict[str, str] = {}
    with under("variables"):
        wanted = known_keys(table, ROLES)
        for role in sorted(wanted):
            if role in keys:
                raise InputError(role, f"is also given as plant.{role}; keep one.")
            home = scope(picked["A"]) if "A" in picked else str(keys.get("system", ""))
            picked[role] = _look_up(workspace, str(wanted[role]).strip(), home, role)
    return picked


def _look_up(workspace: Workspace, name: str, home: str, role: str) -> str:
    for full_name in (join(home, name), name):
        if full_name in workspace.variables:
            return full_name
    matches = [other for other in workspace.variables if leaf(other) == name] or [
        other
        for other in workspace.variables
        if name.lower() in (other.lower(), leaf(other).lower())
    ]
    if len(matches) == 1:
        return matches[0]
    raise InputError(
        role,
        f"{workspace.origin} has no variable '{name}'; "
        f"name one of {workspace.listing(matches or None)}.",
    )


def _find_system(workspace: Workspace, system: object) -> str:
    """The name of the plant's A, or of its packed ABCD, or of its numerator."""
    named = [name for name in workspace.variables if leaf(name).upper() in ("A", "ABCD")]
    candidates = [name for name in named if _could_be_system(workspace, name)]
    homes = {scope(name) for name in candidates}
    candidates += [
        name
        for name in workspace.variables
        if _denominator(workspace, name) and scope(name) not in homes
    ]
    candidates = candidates or named
    if system is not None:
        scopes = sorted({scope(name) for name in candidates} - {""})
        exact = [name for name in candidates if scope(name) == system]
        candidates = exact or [n for n in candidates if scope(n).lower() == str(system).lower()]
        if not candidates:
            hint = suggest(str(system), scopes) if scopes else "leave this key out."
            raise InputError("system", f"{workspace.origin} has no model {system!r}; {hint}")
    if len(candidates) == 1:
        return candidates[0]
    if not workspace.variables and not workspace.others:
        raise InputError("file", f"{workspace.origin} holds no numbers; give it A, B and C.")
    if not candidates:
        unknown = {n: v for n, v in workspace.variables.items() if isinstance(v, Unusable)}
        for name, value in list(unknown.items())[-1:]:
            raise InputError(
                "variables",
                f"{workspace.origin} has no matrix named A, but {workspace.listing()}; "
                f"{name} {value.problem}.",
            )
        raise InputError(
            "variables",
            f"{workspace.origin} has no matrix named A, but {workspace.listing()}; "
            'name the matrices, as variables = { A = "...", B = "...", C = "..." }.',
        )
    counts = Counter(map(scope, candidates))
    cures = [f'system = "{name}"' for name, count in counts.items() if name and count == 1][:1]
    if not cures or "" in counts:
        cures.append(f'variables = {{ A = "{min(candidates, key=len)}" }}')
    raise InputError(
        "system",
        f"{workspace.origin} holds several models, {workspace.listing(candidates)}; "
        f"pick one, as {' or '.join(cures)}.",
    )


def _denominator(workspace: Workspace, name: str) -> str | None:
    """The one beside `name`, if that is a numerator."""
    if leaf(name).lower() not in ("num", "numerator"):
        return None
    found = [
        each for each in workspace.beside(name) if leaf(each).lower() in ("den", "denominator")
    ]
    return found[0] if found else None


def _could_be_system(workspace: Workspace, name: str) -> bool:
    shape = workspace.shape(name)
    if not shape and leaf(name) == "a":  # beside an A, it is a polynomial or a number
        return join(scope(name), "A") not in workspace.variables
    if not shape or leaf(name).upper() == "ABCD":
        return True
    # A lone number called a is more likely a length or an area than a plant.
    return shape[0] == shape[1] and (shape[0] > 1 or leaf(name) == "A")


def _unpack(workspace: Workspace, name: str) -> Table:
    """The blocks of [A B; C D], as Modelica and Dymola save it beside the number of states."""
    orders = [other for other in workspace.beside(name) if leaf(other).lower() in ("nx", "n")]
    order = workspace.number(max(orders, key=len)) if orders else None
    check_count(
        max(workspace.shape(name), default=0), "A", "rows or columns", MAX_STATES + MAX_SIGNALS
    )
    packed = as_matrix(value_of(workspace, name, "A"), "A")
    if order is None or not order.is_integer() or not 0 < order <= min(packed.shape):
        raise InputError(
            "file",
            f"{workspace.listing([name])} in {workspace.origin} cannot be split; "
            "save the number of states beside it as nx.",
        )
    n = int(order)
    return {"A": packed[:n, :n], "B": packed[:n, n:], "C": packed[n:, :n], "D": packed[n:, n:]}
