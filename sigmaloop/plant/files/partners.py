"""Finding the B, C, D and E that belong to a file's A."""

from collections.abc import Mapping

import numpy as np

from sigmaloop.base.errors import InputError
from sigmaloop.base.matrices import as_matrix
from sigmaloop.plant.files.workspace import Workspace, join, leaf, scope


def partner(workspace: Workspace, role: str, names: Mapping[str, str]) -> str | None:
    """The variable that plays `role` beside those already in `names`, if there is one."""
    anchor = names["A"]
    if scope(anchor) in workspace.objects:
        name = join(scope(anchor), role)
        present = name in workspace.variables and 0 not in workspace.shape(name)
        return name if present else None
    shape = workspace.shape(anchor)
    if len(shape) != 2 or shape[0] != shape[1]:
        return None  # the fault is in A, and is reported there
    free = [name for name in workspace.beside(anchor) if name not in names.values()]
    if role == "D":
        return _feedthrough(workspace, names, free)
    if role == "E":
        _refuse_descriptor(workspace, anchor, free)
        return None

    fitting = [name for name in free if _fits(workspace, name, role, shape[0])]
    plain = [name for name in free if leaf(name).upper() == role and _same_case(name, anchor)]
    plain = plain or [name for name in fitting if leaf(name).upper() == role]
    # Beside A = "Ad", the plain B is probably the continuous one.
    suffix = leaf(anchor)[1:].lower()
    twins = [name for name in fitting if suffix and leaf(name).lower() == role.lower() + suffix]
    if plain and not twins:
        return plain[0]
    if len(twins) == 1 and not plain:
        return twins[0]
    choices = twins + plain or sorted(fitting, key=lambda name: leaf(name)[:1].upper() != role)
    if not choices:
        return None
    otherwise = ", or set B = [] if there is no input" if role == "B" else ""
    raise InputError(
        f"variables.{role}",
        f"{role} could be {workspace.listing(choices)} in {workspace.origin}; "
        f'name it, as variables = {{ {role} = "{leaf(choices[0])}" }}{otherwise}.',
    )


def _fits(workspace: Workspace, name: str, role: str, n: int) -> bool:
    shape = workspace.shape(name)
    if len(shape) != 2 or 0 in shape or leaf(name) in ("Q", "R", "x0", "Ts", "dt"):
        return False
    if leaf(name)[:1].upper() == role:
        return n in shape  # a flat or transposed one too, which gets its own message later
    return shape[0 if role == "B" else 1] == n and leaf(name).upper() not in ("B", "C", "D", "E")


def _feedthrough(workspace: Workspace, names: Mapping[str, str], free: list[str]) -> str | None:
    """D, or by the usual naming D21 for C2 and B1, Dyu for Cy and Bu, and Dd for Cd and Bd."""
    b, c = (leaf(names.get(role, role))[1:].lower() for role in "BC")
    suffixes = [c + b, (c or "2") + (b or "2")]  # COMPleib numbers its plain B and C as 2
    if b == c:
        suffixes.append(b)
    for suffix in (*suffixes, ""):
        matches = [name for name in free if leaf(name).lower() == "d" + suffix]
        matches.sort(key=lambda name: not _same_case(name, names["A"]))
        if matches and _is_matrix_beside(workspace, matches[0], names["A"]):
            return matches[0]
    return None


def _refuse_descriptor(workspace: Workspace, anchor: str, free: list[str]) -> None:
    """E is the mass matrix in some files and the disturbances' input matrix in others."""
    shape = workspace.shape(anchor)
    for name in free:
        if leaf(name).upper() != "E" or workspace.shape(name) != shape:
            continue
        if not np.array_equal(as_matrix(workspace.variables[name], "E"), np.eye(shape[0])):
            raise InputError(
                "E",
                f"{workspace.origin} also holds {workspace.listing([name])}; set variables = "
                f'{{ E = "{leaf(name)}" }} if the model is E ẋ = A x + B u, or E = 1 to ignore it.',
            )


def _same_case(name: str, anchor: str) -> bool:
    return leaf(name)[:1].islower() == leaf(anchor)[:1].islower()


def _is_matrix_beside(workspace: Workspace, name: str, anchor: str) -> bool:
    """Beside a capital A, a single number called d is a damping or a distance, not a matrix."""
    return _same_case(name, anchor) or workspace.shape(name) != (1, 1)
