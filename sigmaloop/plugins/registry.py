"""Finding a component by its kind: built in, installed as an entry point, or in a user's file."""

import contextlib
import copy
import importlib
import sys
from collections.abc import Sequence
from dataclasses import fields
from functools import cache
from typing import TYPE_CHECKING, TypeVar

from sigmaloop.attacker.attacks.base import Attack
from sigmaloop.attacker.learners.base import Learner
from sigmaloop.base.errors import InputError, suggest
from sigmaloop.defender.controllers.base import Controller
from sigmaloop.defender.detectors.base import Detector
from sigmaloop.defender.estimators.base import Estimator
from sigmaloop.link.codes.base import Code
from sigmaloop.plant.nonlinear import control_systems
from sigmaloop.plant.nonlinear import kinds as plants
from sigmaloop.plant.nonlinear.base import NonlinearPlant
from sigmaloop.plugins.declaration import fault
from sigmaloop.plugins.guard import guarded
from sigmaloop.plugins.loading import as_plugin, classes_of
from sigmaloop.spec.component import Component, ComponentSpec, Family, Plugin, is_omitted
from sigmaloop.spec.traits import Trait

if TYPE_CHECKING:
    from importlib.metadata import EntryPoint

# Modules are named, not imported, so that a node loads only the kinds that it runs.
_BUILT_IN: dict[Family, dict[str, str]] = {
    "attack": {
        "sequence": "sequence:Sequence",
        "stealthy": "stealthy.attack:Stealthy",
        "bias": "elementary:Bias",
        "ramp": "elementary:Ramp",
        "scale": "elementary:Scale",
        "replay": "replay:Replay",
        "drop": "elementary:Drop",
        "innovation": "innovation:Innovation",
        "zero-dynamics": "zero_dynamics:ZeroDynamics",
        "covert": "covert:Covert",
        "zero-alarm": "zero_alarm:ZeroAlarm",
        "steer": "steer:Steer",
        "shorten": "shorten:Shorten",
        "keep-alive": "keep_alive:KeepAlive",
    },
    "code": {
        "none": "fixed:Uncoded",
        "fixed": "fixed:Fixed",
        "designed": "designed:Designed",
        "givens": "givens:Givens",
        "keyed": "keyed:Keyed",
        "aead": "aead:Aead",
        "modular": "modular:Modular",
    },
    "detector": {
        "chi2": "chi2:Chi2",
        "windowed": "windows:Windowed",
        "two-sided": "windows:TwoSided",
        "cusum": "cusum:Cusum",
        "observer": "observer:Observer",
    },
    "estimator": {"kalman": "base:Kalman", "ekf": "base:Extended", "bank": "bank.estimator:Bank"},
    "controller": {"linear": "base:Linear"},
    "learner": {
        "bilinear": "bilinear.learner:Bilinear",
        "likelihood": "likelihood.learner:Likelihood",
        "control-leak": "control_leak.learner:ControlLeak",
        "oracle": "base:Oracle",
    },
    "plant": plants.HOMES,
}
# Somebody's plug-in may have had one of these kinds before we did, and then it keeps the name.
_ADDED_LATER: dict[Family, tuple[str, ...]] = {
    "attack": ("zero-alarm", "steer", "shorten", "keep-alive"),
    "code": ("modular",),
}
_OURS = "sigmaloop."  # before a kind, this always names the built-in
_BASES: dict[Family, type[Component]] = {
    "attack": Attack,
    "code": Code,
    "detector": Detector,
    "estimator": Estimator,
    "controller": Controller,
    "learner": Learner,
    "plant": NonlinearPlant,
}

Built = TypeVar("Built", bound=Component)


def read_plugin(given: object) -> Plugin:
    """Load a file, a class or a system, so that what is wrong with it is said at once."""
    plugin = as_plugin(given)
    if plugin.is_fmu or plugin.name == control_systems.PLUGIN_NAME:
        return plugin
    if not [kind for family in _BUILT_IN for kind in _defined_in(plugin, family)]:
        raise InputError(
            plugin.name,
            "it defines nothing; subclass Attack, Learner, Detector, Code, Estimator, Controller "
            "or NonlinearPlant.",
        )
    return plugin


def spec_of(
    family: Family, kind: str, component: Component, plugin: Plugin | None
) -> ComponentSpec:
    """A settled component as plain data: a built-in's fields, or all that a plug-in assigned."""
    attributes = {name: value for name, value in vars(component).items() if name != "_warnings"}
    if _is_built_in(type(component)):
        declared = {each.name: each for each in fields(component)}
        attributes = {
            name: value
            for name, value in attributes.items()
            if name in declared and not is_omitted(declared[name], value)
        }
    return ComponentSpec(family, kind, attributes, plugin)


def build(spec: ComponentSpec, base: type[Built]) -> Built:
    """A component of the caller's own, which shares no array with `spec`."""
    cls, _ = find(spec.family, spec.kind, [spec.plugin] if spec.plugin else [])
    attributes = copy.deepcopy(spec.attributes)
    keys = {each.name for each in fields(cls) if each.init} & attributes.keys()
    component = cls(**{name: attributes.pop(name) for name in keys})
    assert isinstance(component, base)
    vars(component).update(attributes)
    return component


def declares(spec: ComponentSpec, trait: Trait) -> bool:
    part = build(spec, Code) if spec.family == "code" else build(spec, Detector)
    return trait in part.declares


def is_ours(spec: ComponentSpec) -> bool:
    """Whether it is a built-in, and not a plug-in of whatever name."""
    return _is_built_in(type(build(spec, _BASES[spec.family])))


def kinds(family: Family, plugins: Sequence[Plugin] = ()) -> list[str]:
    """Every kind on offer. Installed plug-ins are listed without being loaded."""
    own = [kind for plugin in plugins for kind in _defined_in(plugin, family)]
    return list(dict.fromkeys([*_BUILT_IN[family], *own, *_entry_points(family)]))


def find(
    family: Family, kind: str, plugins: Sequence[Plugin] = ()
) -> tuple[type[Component], Plugin | None]:
    """The class of a kind, and the user's file that it came from, if any."""
    if owners := [each for each in dict.fromkeys(plugins) if kind in _defined_in(each, family)]:
        if len(owners) > 1:
            names = " and ".join(each.name for each in owners)
            raise InputError("", f"{names} each define the {family} '{kind}'; rename one.")
        return _defined_in(owners[0], family)[kind], owners[0]
    ours = built_in(family, kind)
    if ours and (_is_reserved(family, kind) or kind not in _installed_kinds(family, *sys.path)):
        return ours, None
    if entry := _entry_points(family).get(kind):
        return _installed(entry, family), None
    choices = kinds(family, plugins) + (["none"] if family == "learner" else [])
    raise InputError(
        "",
        f"there is no {family} '{kind}' (your own needs Scenario(..., plugins=[...])); "
        f"{suggest(kind, choices)}",
    )


def built_in(family: Family, kind: str) -> type[Component] | None:
    """Our own class of that kind, whether or not a plug-in has the name too."""
    if not (home := _BUILT_IN[family].get(kind.removeprefix(_OURS))):
        return None
    module, name = home.split(":")
    package = _BASES[family].__module__.removesuffix(".base")
    cls: type[Component] = getattr(importlib.import_module(f"{package}.{module}"), name)
    return cls


def usual_name(family: Family, kind: str, plugins: Sequence[Plugin]) -> str:
    """Without "sigmaloop." before it, unless a plug-in has taken the bare name."""
    cls, _ = find(family, kind, plugins)
    return built_in_name(family, cls.kind, plugins) if _is_built_in(cls) else kind


def built_in_name(family: Family, kind: str, plugins: Sequence[Plugin]) -> str:
    """What a scenario with these plug-ins must call a built-in kind."""
    return kind if _is_built_in(find(family, kind, plugins)[0]) else _OURS + kind


def _is_built_in(cls: type) -> bool:
    return cls.__module__.startswith("sigmaloop.")


def _is_reserved(family: Family, kind: str) -> bool:
    return kind in _BUILT_IN[family] and kind not in _ADDED_LATER.get(family, ())


@cache
def _installed_kinds(family: Family, *path: str) -> frozenset[str]:
    """Asked each time that a later built-in is used, and slow to find out."""
    return frozenset(_entry_points(family))


def _entry_points(family: Family) -> "dict[str, EntryPoint]":
    from importlib.metadata import entry_points  # slow to import, and seldom needed

    return {entry.name: entry for entry in entry_points(group=f"sigmaloop.{family}s")}


def _installed(entry: "EntryPoint", family: Family) -> type[Component]:
    name = f"the installed plug-in '{entry.name}'"
    try:
        with contextlib.redirect_stdout(sys.stderr):
            cls = entry.load()
    except (Exception, SystemExit) as error:
        raise InputError("", f"{name} does not load ({error!r}); mend or remove it.") from error
    if not (isinstance(cls, type) and issubclass(cls, _BASES[family])):
        raise InputError("", f"{name} is no {family.title()} class; mend its entry point.")
    return _vetted(cls, family, None)


@cache
def _defined_in(plugin: Plugin, family: Family) -> dict[str, type[Component]]:
    if plugin.name == control_systems.PLUGIN_NAME and family == "plant":
        return {control_systems.KIND: guarded(control_systems.class_of(plugin), family)}
    if plugin.name == control_systems.PLUGIN_NAME or plugin.is_fmu:
        return {}
    classes = [cls for cls in classes_of(plugin) if issubclass(cls, _BASES[family])]
    found: dict[str, type[Component]] = {}
    for cls in dict.fromkeys(classes):
        if "kind" not in vars(cls) and any(cls in other.__bases__ for other in classes):
            continue  # it only holds what its subclasses share
        vetted = _vetted(cls, family, plugin)
        if _is_reserved(family, cls.kind) or cls.kind in (*found, "none"):
            raise InputError(
                plugin.name, f"the {family} '{cls.kind}' exists already; pick another kind."
            )
        found[cls.kind] = vetted
    return found


def _vetted(cls: type[Component], family: Family, plugin: Plugin | None) -> type[Component]:
    if sentence := fault(cls, family, _BASES[family]):
        raise InputError(plugin.name if plugin else "", sentence)
    return guarded(cls, family, pickled=bool(plugin and plugin.is_class))
