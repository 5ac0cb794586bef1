"""Checking the tables of codes, detectors and attacks, and letting each do its design work."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from sigmaloop.attacker.attacks.base import Attack
from sigmaloop.base.errors import InputError, under
from sigmaloop.defender.detectors.base import Detector
from sigmaloop.link.codes.base import Code
from sigmaloop.plugins import registry
from sigmaloop.scenario.tables import checked, match, table_of, take
from sigmaloop.spec.component import Component, ComponentSpec, Family, Link, Plugin, Table
from sigmaloop.spec.experiment import AttackPlan, Scheme
from sigmaloop.spec.model import Model

_DEFAULT_KINDS: dict[Family, str] = {"code": "none", "detector": "chi2"}
_SUBTABLES = ("actuator", "auto")  # of [coding]


def kind_class(
    family: Family, kind: object, plugins: Sequence[Plugin]
) -> tuple[type[Component], Plugin | None]:
    kind = _DEFAULT_KINDS.get(family) if kind is None else kind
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


@dataclass
class ComponentBuilder:
    """Settles a scenario's components against its model, and gathers what they warn of.

    Each method also returns the component's table with its defaults filled in. Nothing that
    `settle` derives is in that table, so a saved scenario can still be overridden.
    """

    model: Model
    steps: int
    plugins: Sequence[Plugin]
    warnings: list[str] = field(default_factory=list)

    def code(self, table: Table, link: Link, key: str) -> tuple[ComponentSpec, Scheme, Table]:
        with under(key):
            if table and match("kind", table) not in table:
                raise InputError("kind", 'it is missing; add it, as in kind = "givens".')
            code, kind, plugin = create(
                "code", table, _SUBTABLES * (link == "sensor"), self.plugins
            )
            assert isinstance(code, Code)
            resolved = {"kind": kind, **table_of(code)}
            if link == "actuator" and not self.model.m and kind != "none":
                raise InputError("", "the plant has no input to code; remove this table.")
            code.settle(self.model, link)
        scheme = Scheme(kind, code.period, code.tag_words)
        return self._spec("code", kind, code, plugin, key), scheme, resolved

    def detector(
        self, table: Table, key: str, others: Iterable[str]
    ) -> tuple[ComponentSpec, Table]:
        with under(key):
            detector, kind, plugin = create("detector", table, others, self.plugins)
            assert isinstance(detector, Detector)
            resolved = {"kind": kind, **table_of(detector)}
            detector.settle(self.model)
        return self._spec("detector", kind, detector, plugin, key), resolved

    def attack(self, table: Table, key: str, schemes: Sequence[Scheme]) -> tuple[AttackPlan, Table]:
        with under(key):
            attack, kind, plugin = create("attack", table, (), self.plugins)
            assert isinstance(attack, Attack)
            resolved = {"kind": kind, **table_of(attack)}
            learner = self._learner(attack, schemes)
            _settle_timing(attack, self.steps, listens=bool(learner and learner.kind != "oracle"))
            _check_channels(attack, self.model)
            attack.settle(self.model)
        return AttackPlan(self._spec("attack", kind, attack, plugin, key), learner), resolved

    def _learner(self, attack: Attack, schemes: Sequence[Scheme]) -> ComponentSpec | None:
        if match(attack.learner, ["none"]) == "none":
            return None
        with under("learner"):
            cls, plugin = kind_class("learner", attack.learner, self.plugins)
        if cls.kind == "oracle" and any(scheme.tag_words for scheme in schemes):
            attack.warn(
                "the oracle is told Σ, and encryption has none, so it learns nothing there."
            )
        kind = match(attack.learner, registry.kinds("learner", self.plugins))
        return ComponentSpec("learner", kind, vars(cls()), plugin)

    def _spec(
        self, family: Family, kind: str, component: Component, plugin: Plugin | None, key: str
    ) -> ComponentSpec:
        self.warnings += [f"{key}: {sentence}" for sentence in vars(component).get("_warnings", [])]
        return registry.spec_of(family, kind, component, plugin)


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
