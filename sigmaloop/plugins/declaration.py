"""Mistakes that show in a plug-in's class before it is ever run."""

from dataclasses import MISSING, Field, fields
from inspect import get_annotations

from sigmaloop.plant.nonlinear.base import NonlinearPlant
from sigmaloop.spec.component import Component
from sigmaloop.spec.traits import FOR_PLUGINS

# A class must define at least one of its family's.
_ESSENTIAL = {
    "attack": ("tamper", "withhold", "listen"),
    "code": ("sigma",),
    "detector": ("statistic",),
    "estimator": ("update", "predict"),
    "controller": ("command",),
    "learner": ("guess",),
    "plant": ("f",),
}


def fault(cls: type[Component], family: str, base: type[Component]) -> str | None:
    """What is wrong with the class and its cure, or None."""
    name = cls.__name__
    if not isinstance(kind := vars(cls).get("kind"), str) or not kind:
        return f'class {name} has no kind; add kind = "{name.lower()}" to it.'
    for each in cls.__mro__:
        if issubclass(each, base) and _lacks_decorator(each):
            return f"class {each.__name__} declares keys; put @dataclass(kw_only=True) above it."
    methods = _ESSENTIAL[family]
    if all(getattr(cls, method) is getattr(base, method) for method in methods):
        article = "an" if methods[0] == "update" else "a"
        return f"class {name} does nothing; give it {article} `{methods[0]}` method."
    declared, allowed = vars(cls).get("declares", ()), FOR_PLUGINS.get(family)
    if allowed and not (isinstance(declared, tuple) and all(map(allowed.count, declared))):
        return f"{name}.declares is {declared!r}; give a tuple with any of {allowed}."
    if issubclass(cls, NonlinearPlant):
        return _plant_fault(cls)
    for key in fields(cls):
        if family == "learner" and key.init and key.default is key.default_factory is MISSING:
            return f"a scenario cannot set a learner's keys; give {name}.{key.name} a default."
    return None


def _plant_fault(cls: type[NonlinearPlant]) -> str | None:
    if cls.h is NonlinearPlant.h:
        return f"class {cls.__name__} has no sensors; give it an `h` method."
    for key in ("states", "inputs", "outputs", "derived"):
        names = getattr(cls, key)
        listed = isinstance(names, list | tuple) and all(isinstance(each, str) for each in names)
        if not listed or (not names and key in ("states", "outputs")):
            return f'class {cls.__name__} must name its {key}, as in {key} = ["level [m]"].'
    return None


def _lacks_decorator(cls: type) -> bool:
    if "__dataclass_fields__" in vars(cls):
        return False
    annotated = {key for key, hint in get_annotations(cls).items() if "ClassVar" not in str(hint)}
    return any(
        isinstance(value, Field) or (key in annotated and key != "kind")
        for key, value in vars(cls).items()
    )
