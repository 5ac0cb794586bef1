"""Checking the tables of codes, detectors and attacks, and letting each do its design work."""

import contextlib
import copy
import json
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, cast

from sigmaloop.attacker.attacks.base import Attack
from sigmaloop.attacker.attacks.briefing import BriefedAttack, Briefing, WholePacketAttack
from sigmaloop.base.arrays import Array
from sigmaloop.base.errors import InputError, under
from sigmaloop.base.words import joined
from sigmaloop.defender.controllers.base import Controller
from sigmaloop.defender.detectors.base import Detector
from sigmaloop.defender.detectors.calibration import chi2_quantile
from sigmaloop.defender.estimators.base import Estimator
from sigmaloop.link.codes.base import Code
from sigmaloop.link.codes.for_modes import ModeCode
from sigmaloop.plugins import registry
from sigmaloop.scenario.names import named_devices
from sigmaloop.scenario.settings import CalibrationSettings, CodingSettings, KnowledgeSettings
from sigmaloop.simulation.assembly import prepared_code
from sigmaloop.spec.component import Component, ComponentSpec, Family, Link, Plugin, Table
from sigmaloop.spec.experiment import NO_CODE, AttackPlan, LinkPlan, Scheme, WrongModel
from sigmaloop.spec.model import Model
from sigmaloop.spec.tables import as_table, checked, keys_of, match, table_of, take
from sigmaloop.spec.units import in_units, link_noise

_DEFAULT_KINDS: dict[Family, str] = {
    "code": "none",
    "detector": "chi2",
    "estimator": "kalman",
    "controller": "linear",
}
_USUAL_RATE = 0.01
_SUBTABLES = ("actuator", "auto")  # of [coding]


def kind_class(
    family: Family, kind: object, plugins: Sequence[Plugin]
) -> tuple[type[Component], Plugin | None]:
    kind = _DEFAULT_KINDS.get(family) if kind is None else kind
    if isinstance(kind, type):
        name = getattr(kind, "kind", kind.__name__.lower())
        raise InputError("", f'give its name, "{name}", and add plugins=[{kind.__name__}].')
    if not isinstance(kind, str):
        raise InputError("", f"name one of {', '.join(registry.kinds(family, plugins))}.")
    try:
        return registry.find(family, kind, plugins)
    except InputError:
        return registry.find(family, match(kind, registry.kinds(family, plugins)), plugins)


def create(
    family: Family, table: Table, others: Iterable[str], plugins: Sequence[Plugin]
) -> tuple[Component, str, Plugin | None]:
    """The component of a table, with its keys checked but not yet against the model."""
    table = dict(table)
    kind = take(table, "kind", _DEFAULT_KINDS.get(family))
    with under("kind"):
        cls, plugin = kind_class(family, kind, plugins)
    # An entry point's name need not be its class's `kind`.
    kind = kind if kind == cls.kind else match(kind, registry.kinds(family, plugins))
    return checked(cls, table, ["kind", *others]), kind, plugin


def chi2_tests(detectors: Sequence[ComponentSpec]) -> list[ComponentSpec]:
    return [each for each in detectors if registry.declares(each, "chi-squared")]


def chi2_rate(detectors: Sequence[ComponentSpec]) -> float:
    """The false-alarm rate of the strictest χ² detector, or else of the first detector."""
    tests = chi2_tests(detectors) or detectors[:1]
    return max(float(each.attributes["false_alarm_rate"]) for each in tests)


def chi2_level(detectors: Sequence[ComponentSpec], outputs: int) -> float:
    """The threshold of that detector, calibrated or not; or else of a χ² test at that rate."""
    own = [float(each.attributes["threshold"]) for each in chi2_tests(detectors)]
    return min(own) if own else chi2_quantile(outputs, chi2_rate(detectors))


class Chosen(NamedTuple):
    """What `create` gives."""

    component: Component
    kind: str
    plugin: Plugin | None


def split_off(
    family: Family, table: Table, shared: type, plugins: Sequence[Plugin]
) -> tuple[Table, Table]:
    """A component's own keys, and those of `shared` that are given, checked.

    A plug-in that has a key of the same name keeps it.
    """
    with under("kind"):
        cls, _ = kind_class(family, table.get(match("kind", table)), plugins)
    own = dict(table)
    given = as_table({key: take(own, key) for key in keys_of(shared).keys() - keys_of(cls).keys()})
    return own, table_of(checked(shared, given)) if given else {}


@dataclass
class ComponentBuilder:
    """Settles a scenario's components against its model, and gathers what they warn of.

    Each method also returns the component's table with its defaults filled in. Nothing that
    `settle` derives is in that table, so a saved scenario can still be overridden.
    """

    model: Model
    steps: int
    plugins: Sequence[Plugin]
    threshold: float | None = None  # of the χ² test that an attack is sized to; None: at 1%
    wrong_models: Callable[[float], Sequence[Model]] = lambda error: ()
    warnings: list[str] = field(default_factory=list)
    sees_only_part: bool = False  # the model has the outputs of one device among several

    def code(self, table: Table, link: Link, key: str) -> tuple[ComponentSpec, Scheme, Table]:
        with under(key):
            table, shared = split_off("code", table, CodingSettings, self.plugins)
            others = ("units", *_SUBTABLES * (link == "sensor"))
            if table and match("kind", table) not in table:
                raise InputError("kind", 'it is missing; add it, as in kind = "givens".')
            code, kind, plugin = create("code", table, others, self.plugins)
            assert isinstance(code, Code)
            resolved = {"kind": kind, **table_of(code), **shared}
            kind = registry.usual_name("code", kind, self.plugins)
            if link == "actuator" and not self.model.m and kind != "none":
                raise InputError("", "the plant has no input to code; remove this table.")
            model, units = self.model, ()
            if shared.get("units") == "noise" and kind != "none" and not code.tag_words:
                noise = link_noise(model, link)
                model, units = in_units(model, link, noise), tuple(noise.tolist())
            if isinstance(code, ModeCode) and self.sees_only_part:
                code.sees_only_part = True
            code.settle(model, link)
        spec = replace(self._spec("code", kind, code, plugin, key), units=units)
        return spec, Scheme(kind, code.period, code.tag_words, units), resolved

    def detector(
        self, table: Table, key: str, others: Iterable[str]
    ) -> tuple[ComponentSpec, Table, bool]:
        """The last is whether it is still to be calibrated by runs."""
        with under(key):
            table, shared = split_off("detector", table, CalibrationSettings, self.plugins)
            detector, kind, plugin = create("detector", table, [*others, "calibrate"], self.plugins)
            assert isinstance(detector, Detector)
            resolved = {"kind": kind, **table_of(detector), **shared}
            detector.settle(self.model)
        spec = self._spec("detector", kind, detector, plugin, key)
        return spec, resolved, bool(shared.get("calibrate"))

    def attack(
        self,
        table: Table,
        key: str,
        schemes: Sequence[Scheme],
        sensor_code: ComponentSpec = NO_CODE,
    ) -> tuple[AttackPlan, Table]:
        """`schemes` are the two links'. Only the oracle is told of `sensor_code`."""
        with under(key):
            table, shared = split_off("attack", table, KnowledgeSettings, self.plugins)
            attack, kind, plugin = create("attack", table, keys_of(KnowledgeSettings), self.plugins)
            assert isinstance(attack, Attack)
            resolved = {"kind": kind, **table_of(attack), **shared}
            learner = self._learner(attack, schemes)
            _settle_timing(attack, self.steps, listens=attack.learns)
            _check_channels(attack, self.model)
            outputs = _confine(attack, shared.get("sensors"), schemes[0])
            if isinstance(attack, BriefedAttack):
                threshold = self.threshold or chi2_quantile(self.model.p, _USUAL_RATE)
                told = attack.learner == "oracle" and not schemes[0].devices
                leaked = _keyless_sigma(sensor_code, self.model.p) if told else None
                attack.briefing = Briefing(
                    self.steps, threshold, schemes[0], schemes[1], leaked, outputs
                )
            error = shared.get("model_error")
            unsettled = copy.deepcopy(attack) if error else attack
            attack.settle(self.model)
            wrong = tuple(self._misplanned(unsettled, kind, plugin, error)) if error else ()
            if error and not wrong:
                raise InputError(
                    "model_error", "no model that is so far off allows this attack; lower it."
                )
        spec = self._spec("attack", kind, attack, plugin, key)
        return AttackPlan(spec, learner, wrong, outputs), resolved

    def settled(self, family: Family, chosen: Chosen) -> ComponentSpec:
        """An estimator or a controller."""
        with under(family):
            cast(Estimator | Controller, chosen.component).settle(self.model)
        return self._spec(family, chosen.kind, chosen.component, chosen.plugin, family)

    def _misplanned(
        self, unsettled: Attack, kind: str, plugin: Plugin | None, error: float
    ) -> Iterator[WrongModel]:
        """The attack on each wrong model that allows it."""
        for model in self.wrong_models(error):
            with contextlib.suppress(InputError):
                (attack := copy.deepcopy(unsettled)).settle(model)
                yield WrongModel(model, registry.spec_of("attack", kind, attack, plugin))

    def _learner(self, attack: Attack, schemes: Sequence[Scheme]) -> ComponentSpec | None:
        if match(attack.learner, ["none"]) == "none":
            attack.learner = "none"
            return None
        with under("learner"):
            cls, plugin = kind_class("learner", attack.learner, self.plugins)
        if cls.kind == "oracle" and any(scheme.tag_words for scheme in schemes):
            attack.warn(
                "the oracle is told Σ, and encryption has none, so it learns nothing there."
            )
        kind = attack.learner
        if kind != cls.kind:  # listing the installed kinds is slow
            kind = match(kind, registry.kinds("learner", self.plugins))
        attack.learner = registry.usual_name("learner", kind, self.plugins)
        return ComponentSpec("learner", attack.learner, vars(cls()), plugin)

    def _spec(
        self, family: Family, kind: str, component: Component, plugin: Plugin | None, key: str
    ) -> ComponentSpec:
        self.warnings += [f"{key}: {sentence}" for sentence in vars(component).get("_warnings", [])]
        return registry.spec_of(family, kind, component, plugin)


def _keyless_sigma(code: ComponentSpec, width: int) -> Array | None:
    if not registry.declares(code, "keyless"):
        return None
    sigma: Array = prepared_code(LinkPlan(width, code), ()).sigma(0)[0]
    return sigma


def _settle_timing(attack: Attack, steps: int, *, listens: bool) -> None:
    start = (attack.observe or 0) if attack.start is None else attack.start
    observe = start if attack.observe is None else attack.observe
    if listens and observe > start:
        raise InputError(
            "observe",
            f"{observe} steps do not fit before start = {start}; raise start, or omit it.",
        )
    if listens and not observe:
        attack.warn("the learner hears nothing; give it steps to `observe` before the `start`.")
    if attack.stop is not None and attack.stop <= start:
        raise InputError("stop", f"{attack.stop} is not after start = {start}; raise it.")
    if start >= steps:
        attack.warn(f"it would start at step {start}, but the run has only {steps} steps.")
    attack.start, attack.observe = start, observe


def _confine(attack: Attack, given: list[str] | str | None, scheme: Scheme) -> tuple[int, ...]:
    """The outputs of the devices in an attack's `sensors`. Those become its `channels`."""
    devices = {each.name: each for each in scheme.devices}
    if given is None:
        owned = [name for name, each in devices.items() if each.owned]
        sealed = [name for name, each in devices.items() if each.sealed]
        if owned and sealed and "sensor" in attack.links and attack.channels is None:
            attack.warn(
                f"it also works on {joined(sealed)}, whose keys the attacker lacks; to use only "
                f"what it owns, add sensors = {json.dumps(owned)}."
            )
        return ()
    if "sensor" not in attack.links:
        raise InputError("sensors", "this attack is on the actuator link; omit this key.")
    if not (names := named_devices(given, list(devices), "sensors")):
        raise InputError("sensors", "list one or more devices, or omit this key for all.")
    outputs = tuple(output for name in names if devices for output in devices[name].outputs)
    if outputs and attack.link == "sensor":
        if attack.channels is None and not isinstance(attack, WholePacketAttack):
            attack.channels = list(outputs)
        elif set(attack.channels or ()) - set(outputs):
            raise InputError("channels", f"{joined(names)} send only {list(outputs)}; list those.")
    return outputs


def _check_channels(attack: Attack, model: Model) -> None:
    if attack.link not in attack.targets:
        choices = " or ".join(f'"{target}"' for target in attack.targets)
        raise InputError("link", f"this attack works only with link = {choices}.")
    widths = {"sensor": model.p, "actuator": model.m}
    narrowest = min(widths[link] for link in attack.links)
    if not narrowest:
        raise InputError("link", "the plant has no input, so there is no actuator link to attack.")
    channels = attack.channels
    if channels is not None and (
        not channels or len(set(channels)) < len(channels) or set(channels) - set(range(narrowest))
    ):
        raise InputError("channels", f"list one or more of 0 to {narrowest - 1}, each once.")
    if attack.trigger_channel >= (width := widths[attack.trigger_link]):
        raise InputError("trigger_channel", f"that link has {width} channels, counted from 0.")
