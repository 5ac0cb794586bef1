"""What a file says about being continuous or discrete, and how far that can be trusted."""

import re

import numpy as np

from sigmaloop.base.errors import InputError
from sigmaloop.base.matrices import as_matrix
from sigmaloop.plant.files.workspace import Unusable, Workspace, leaf, scope
from sigmaloop.plant.remarks import Remarks
from sigmaloop.plant.timebase import UNSPECIFIED, checked_timebase, settle_timebase
from sigmaloop.spec.component import Table

_SAMPLE_TIME = re.compile(r"t_?s|dt|tsam|sampl(e|ing)[_ ]?(time|period)", re.I)
_OVERSHOOT = re.compile(r"M_?p|P?_?OS|(?i:\w*overshoot\w*)")
_OTHER_A = re.compile(r"a_?(d|c|k|z|dis[ck]\w*|cont\w*)|phi", re.I)
_CONTINUOUS_NAME = re.compile(r"continuous|(^|[._])(cont|ct)($|[._])|(^|\.)a_?c(ont\w*)?$", re.I)
_SAMPLED_NAME = re.compile(r"discrete|sampled|(^|\.)(a_?(d|k|z|dis[ck]\w*)|phi)$", re.I)


def timebase_keys(workspace: Workspace, anchor: str, keys: Table) -> tuple[Table, str]:
    """`continuous` and `dt` of the model whose A is `anchor`, and what decided them."""
    continuous, dt = checked_timebase(keys.get("continuous"), keys.get("dt"))
    origin = workspace.origin
    name, Ts = _sample_time(workspace, anchor, settled=continuous is not None and dt is not None)
    stated = _stated_continuous(workspace, anchor)
    if scope(anchor) in workspace.objects or leaf(anchor).upper() == "ABCD":
        pass  # these formats define Ts as the model's own sample time
    elif Ts and Ts > 0 and _may_be_settling(workspace, anchor, name) and continuous is not False:
        if continuous is None and stated is None:
            raise InputError(
                "continuous",
                f"{origin} has {name} = {Ts:g}, which may be a settling time; set continuous = "
                "true with a sample time dt, or continuous = false.",
            )
        Ts = Ts if stated is False else None
    elif Ts is not None and Ts > 0 and (continuous or stated):
        # The loose matrices are continuous, so Ts is the rate that they are meant to be sampled at.
        Ts, dt = 0.0, dt or Ts
    elif Ts is not None and continuous is None and stated is None:
        if doubt := _doubt(workspace, anchor, Ts):
            raise InputError(
                "continuous",
                f"{origin} has {name} = {Ts:g}, but {doubt}; "
                f"set continuous = true or false to say which {anchor} is.",
            )
    elif Ts == 0 and leaf(anchor).upper() != "A":
        Ts = None  # the zero describes another matrix
    if stated is not None and (Ts is None or (Ts == 0) != stated):
        Ts = 0.0 if stated else UNSPECIFIED
    reason = "the scenario says so" if continuous is not None else "the file says so"
    if continuous is None and stated is None and Ts is not None:
        reason = f"it has {name} = {Ts:g}"
    if Ts is None and (others := _rivals(workspace, anchor)):
        origin = f"{anchor} in {origin}, which also holds {workspace.listing(others)},"
    continuous, dt = settle_timebase(Ts, continuous, dt, origin)
    return {"continuous": continuous, "dt": dt}, f" ({reason})"


def check_rivals(
    workspace: Workspace, anchor: str, continuous: bool, remarks: Remarks, *, picked: bool
) -> None:
    """Ask, where the names and the numbers say that the other time base's matrix was taken."""
    kind, rivals = "continuous" if continuous else "discrete", _rivals(workspace, anchor)
    contradicted = _named_continuous(anchor) == (not continuous)
    better = [
        name
        for name in rivals
        if _named_continuous(name) == continuous != _named_continuous(anchor)
        and (contradicted or _commute(workspace, anchor, name))
    ]
    if better and not picked:
        raise InputError(
            "variables",
            f"{workspace.origin} holds one model in continuous and in sampled form, "
            f"{workspace.listing([anchor, better[0]])}, and the {kind} one seems to be "
            f'{better[0]}; name the one to use, as variables = {{ A = "{better[0]}" }}.',
        )
    if better or contradicted:
        remarks.warnings.append(
            f"plant: {anchor} is taken as {kind}, though the names in {workspace.origin} say "
            "that it is not; check `continuous`."
        )
    elif rivals:
        remarks.notes.append(
            f"plant: {workspace.origin} also holds {workspace.listing(rivals)}, which is not used."
        )


def _rivals(workspace: Workspace, anchor: str) -> list[str]:
    """The other matrices, anywhere in the file, that could be this A before or after sampling."""
    shape = workspace.shape(anchor)
    return [
        name
        for name in workspace.variables
        if name != anchor and (leaf(name) == "A" or _OTHER_A.fullmatch(leaf(name)))
        if leaf(name) != "phi" and len(shape) == 2 and workspace.shape(name) == shape
    ]


def _named_continuous(name: str) -> bool | None:
    for meaning, words in ((True, _CONTINUOUS_NAME), (False, _SAMPLED_NAME)):
        if words.search(name):
            return meaning
    return None


def _commute(workspace: Workspace, first: str, second: str) -> bool:
    """Every way of sampling gives a function of A, and so a matrix that commutes with it."""
    try:
        A, B = (as_matrix(workspace.variables[name], "A") for name in (first, second))
        with np.errstate(all="ignore"):
            gap = np.linalg.norm(A @ B - B @ A) / np.linalg.norm(A) / np.linalg.norm(B)
    except ValueError:
        return False
    return not np.array_equal(A, B) and not gap > 1e-3  # published matrices have four digits


def _sample_time(workspace: Workspace, anchor: str, settled: bool) -> tuple[str, float | None]:
    times: dict[str, float] = {}
    for name in workspace.beside(anchor):
        if _SAMPLE_TIME.fullmatch(leaf(name)):
            # python-control writes True for a discrete model without a sample time.
            Ts = UNSPECIFIED if workspace.variables[name] is True else workspace.number(name)
            if Ts is not None:
                times[name] = Ts
    if len(set(times.values())) <= 1:
        return next(iter(times.items()), ("", None))
    if settled:
        return "", None
    found = " and ".join(f"{name} = {Ts:g}" for name, Ts in times.items())
    raise InputError("dt", f"{workspace.origin} has both {found}; set continuous and dt.")


def _stated_continuous(workspace: Workspace, anchor: str) -> bool | None:
    for name in workspace.beside(anchor):
        word = leaf(name).lower().removeprefix("is").lstrip("_")
        if word in ("continuous", "discrete"):
            value = workspace.variables[name]
            text = str(value).strip().lower() if isinstance(value, str | bool) else ""
            flag = {"true": 1, "yes": 1, "false": 0, "no": 0}.get(text, workspace.number(name))
            if flag not in (0, 1):
                raise InputError("file", f"{name} in {workspace.origin} must be true or false.")
            return bool(flag) == (word == "continuous")
    return None


def _may_be_settling(workspace: Workspace, anchor: str, name: str) -> bool:
    """Textbooks write it ts or Ts too, and most often beside an overshoot."""
    beside = any(_OVERSHOOT.fullmatch(leaf(each)) for each in workspace.beside(anchor))
    return name in workspace.settling_times or (beside and leaf(name).lower() in ("ts", "t_s"))


def _doubt(workspace: Workspace, anchor: str, Ts: float) -> str | None:
    """Why a loose Ts may not describe A: workspaces often hold a model before and after c2d."""
    shape = workspace.shape(anchor)
    if workspace.doubts:
        return workspace.doubts[0]
    for name in workspace.beside(anchor):
        if _SAMPLE_TIME.fullmatch(leaf(name)) and isinstance(workspace.variables[name], Unusable):
            return f"also {name}, whose value is not known"
    if Ts > 0 and leaf(anchor).lower().startswith("num"):
        return "that may be only the rate at which to sample it"
    if len(shape) != 2 or shape[0] != shape[1]:
        return None
    others = [
        name
        for name in workspace.beside(anchor)
        if workspace.shape(name) == shape and (leaf(name) == "A" or _OTHER_A.fullmatch(leaf(name)))
    ]
    if others:
        return f"also {workspace.listing(others)} beside {anchor}"
    # Sampling moves the eigenvalues to around 1, while a continuous A seldom has a positive trace.
    A = as_matrix(workspace.variables[anchor], "A")
    if Ts > 0 and (np.trace(A) <= 0 or np.linalg.eigvals(A).real.min() < -1):
        return f"{anchor} does not look like a sampled matrix"
    return None
