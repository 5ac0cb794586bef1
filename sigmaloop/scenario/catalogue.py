"""What a scenario can name, as text. It is drawn from the declarations, so it cannot go stale."""

import dataclasses
import inspect
import json
import textwrap
from collections.abc import Callable, Iterator, Sequence

from sigmaloop.attacker.attacks.base import Attack
from sigmaloop.attacker.learners.base import Learner
from sigmaloop.base.errors import InputError
from sigmaloop.defender.detectors.base import Detector
from sigmaloop.link.codes.base import Code
from sigmaloop.plant.built_in import PLANTS
from sigmaloop.plant.plant import Plant
from sigmaloop.plant.table import BUILT_IN_NAMES
from sigmaloop.plugins import registry
from sigmaloop.scenario.files import built_in_scenarios, read_toml
from sigmaloop.scenario.settings import (
    AlarmSettings,
    CalibrationSettings,
    CodingSettings,
    ControllerSettings,
    EstimatorSettings,
    KnowledgeSettings,
)
from sigmaloop.spec.component import Family, Plugin
from sigmaloop.spec.tables import Declarations, keys_of, plain

_WIDTH, _MARGIN = 100, 32
_FAMILIES: dict[str, tuple[Family, str, Declarations]] = {
    "attacks": (
        "attack",
        "kind = ... under [[attacks]]",
        keys_of(Attack) | keys_of(KnowledgeSettings),
    ),
    "learners": ("learner", "learner = ... under [[attacks]]", keys_of(Learner)),
    "codes": (
        "code",
        "kind = ... under [coding] or [coding.actuator]",
        keys_of(Code) | keys_of(CodingSettings),
    ),
    "estimators": ("estimator", "kind = ... under [estimator]", keys_of(EstimatorSettings)),
    "controllers": ("controller", "kind = ... under [controller]", keys_of(ControllerSettings)),
    "detectors": (
        "detector",
        "kind = ... under [detector]",
        keys_of(Detector) | keys_of(CalibrationSettings) | keys_of(AlarmSettings),
    ),
}


def describe(topic: str, plugins: Sequence[Plugin]) -> str:
    if topic in _FAMILIES:
        return "\n".join(_kinds(*_FAMILIES[topic], plugins))
    return "\n".join(_plants(plugins) if topic == "plants" else _scenarios())


def _plants(plugins: Sequence[Plugin]) -> Iterator[str]:
    yield "Plants: name = ... under [plant], where Q, R, dt and x0 override a plant's own"
    for name, build in PLANTS.items():
        yield _entry(name, _summary(build))
        yield from _facts(Plant(**build()))
    yield "Nonlinear plants: name = ..., or kind = ... for your own; keys in [plant.parameters]"
    for kind in registry.kinds("plant", plugins):
        try:
            cls, plugin = registry.find("plant", kind, plugins)
        except InputError as error:
            yield _entry(kind, str(error))
            continue
        yield _entry(kind, _summary(cls))
        if kind in BUILT_IN_NAMES and not plugin:
            yield from _facts(Plant.from_table({"name": kind}))
        yield from _keys(keys_of(cls))


def _facts(plant: Plant) -> Iterator[str]:
    table, facts = plant.to_table(), [f"n/m/p = {plant.n}/{plant.m}/{plant.p}"]
    facts += [f"{key} = {_short(table[key])}" for key in ("dt", "Q", "R") if key in table]
    yield _entry("", ", ".join(facts))
    yield _entry("", f"Source: {plant.source}")


def _scenarios() -> Iterator[str]:
    yield "Scenarios: sigmaloop run NAME"
    for name, path in built_in_scenarios().items():
        lines = path.read_text(encoding="utf-8").split("\ntitle")[0].splitlines()
        yield _entry(name, f"{read_toml(path, 'scenario')['title']}.")
        yield _entry("", " ".join(line.lstrip("# ") for line in lines))


def _kinds(
    family: Family, usage: str, shared: Declarations, plugins: Sequence[Plugin]
) -> Iterator[str]:
    yield f"{family.title()}s: {usage}"
    if family == "learner":
        yield _entry("none", "The attacker acts as if there were no code.")
    for kind in registry.kinds(family, plugins):
        try:
            cls, _ = registry.find(family, kind, plugins)
        except InputError as error:  # one broken installed plug-in must not hide the rest
            yield _entry(kind, str(error))
            continue
        yield _entry(kind, _summary(cls))
        if family != "learner":  # a scenario has no table for a learner's keys
            own = {key: each for key, each in keys_of(cls).items() if each is not shared.get(key)}
            yield from _keys(own)
    if shared:
        yield f"  keys of every {family}"
        yield from _keys(shared)


def _keys(keys: Declarations) -> Iterator[str]:
    for key, field in keys.items():
        default = field.default
        if field.default_factory is not dataclasses.MISSING:
            default = field.default_factory()
        if default is dataclasses.MISSING:
            key += " (required)"
        elif default is not None:
            key += f" = {json.dumps(plain(default), ensure_ascii=False, default=str)}"
        yield _entry(f"  {key}", field.metadata.get("description", ""))


def _summary(documented: Callable[..., object]) -> str:
    """The first paragraph of the docstring, unless that is the signature a dataclass makes up."""
    text = inspect.cleandoc(documented.__doc__ or "")
    return "" if text.startswith(f"{documented.__name__}(") else text.split("\n\n")[0]


def _short(value: float | list[float]) -> str:
    return f"{min(value):g} to {max(value):g}" if isinstance(value, list) else f"{value:g}"


def _entry(name: str, text: str) -> str:
    lead = f"  {name}  ".ljust(_MARGIN)
    lines = textwrap.wrap(text, _WIDTH, initial_indent=lead, subsequent_indent=" " * _MARGIN)
    return "\n".join(lines) or lead.rstrip()
