"""The codes of several devices: each one's own, or its share of [coding]."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sigmaloop.base.errors import InputError, under
from sigmaloop.base.words import joined
from sigmaloop.link.codes.designed import Designed
from sigmaloop.link.codes.fixed import Fixed
from sigmaloop.scenario.builder import ComponentBuilder, kind_class
from sigmaloop.scenario.links import CodedLink, coded_link
from sigmaloop.scenario.sensors import DeviceKeys
from sigmaloop.spec.component import ComponentSpec, Table
from sigmaloop.spec.experiment import Scheme, sensor_role
from sigmaloop.spec.model import seen_by
from sigmaloop.spec.tables import match

_Code = tuple[ComponentSpec, Scheme]


def coded_devices(
    shared: Table, devices: Sequence[DeviceKeys], builder: ComponentBuilder
) -> tuple[dict[str, CodedLink], Table]:
    """Each device's link under its role, and [coding] with its defaults filled in."""
    with under("coding.kind"):
        cls, _ = kind_class("code", shared.get(match("kind", shared)), builder.plugins)
    heirs = [each for each in devices if each.coding is None]
    codes: dict[str, _Code] = {}
    if heirs and cls in (Fixed, Designed):
        codes, filled = _blocks_of_one_matrix(shared, heirs, builder, designs=cls is Designed)
    else:
        outputs = heirs[0].outputs if heirs else range(builder.model.p)
        filled = _for_outputs(builder, outputs).code(shared, "sensor", "coding")[2]
    warned: dict[str, list[str]] = {}
    for device in devices:
        if device.name not in codes:
            own = _for_outputs(builder, device.outputs)
            table, key = _table_of(device, shared)
            codes[device.name] = own.code(table, "sensor", key)[:2]
            for warning in own.warnings:
                warned.setdefault(warning.removeprefix(f"{key}: "), []).append(device.name)
    builder.warnings += [f"coding of {joined(names)}: {text}" for text, names in warned.items()]
    links = {}
    for each in devices:
        key = f"{each.key}.link" if each.key else "links.sensor"
        links[sensor_role(each.name)] = coded_link(each.link, *codes[each.name], key)
    return links, filled


def _table_of(device: DeviceKeys, shared: Table) -> tuple[Table, str]:
    """A device's own table replaces [coding] if it names a kind, and else changes some keys."""
    if (own := device.coding) is None:
        return shared, "coding"
    if match("kind", own) not in own:
        own = {key: value for key, value in shared.items() if match(key, own) not in own} | own
    return own, f"{device.key}.coding"


def _for_outputs(builder: ComponentBuilder, outputs: Sequence[int]) -> ComponentBuilder:
    model, partial = seen_by(builder.model, outputs), len(outputs) < builder.model.p
    return replace(builder, model=model, warnings=[], sees_only_part=partial)


def _blocks_of_one_matrix(
    shared: Table, heirs: Sequence[DeviceKeys], builder: ComponentBuilder, *, designs: bool
) -> tuple[dict[str, _Code], Table]:
    """The blocks of a designed Σ are chosen together, since a mode shows in several devices."""
    by_devices = designs and not {match("blocks", shared), match("pattern", shared)} & set(shared)
    outputs = list(range(builder.model.p))
    if by_devices:
        outputs = sorted(output for each in heirs for output in each.outputs)
    places = [[outputs.index(output) for output in each.outputs] for each in heirs]
    own = _for_outputs(builder, outputs)
    table = shared | {"blocks": places} if by_devices else shared
    spec, scheme, filled = own.code(table, "sensor", "coding")
    builder.warnings += own.warnings
    if by_devices:
        del filled["blocks"]
    sigma, codes = spec.attributes["chosen"], {}
    for device, at in zip(heirs, places, strict=True):
        if np.delete(sigma[at], at, axis=1).any() or np.delete(sigma[:, at], at, axis=0).any():
            raise InputError(
                "coding" if designs else "coding.matrix",
                f"Σ mixes the outputs of '{device.name}' with another device's, which that one "
                "never sees; make those entries 0.",
            )
        block = sigma[np.ix_(at, at)]
        units = tuple(spec.units[each] for each in at) if spec.units else ()
        attributes = {"period": None, "matrix": block.tolist(), "chosen": block}
        cut = ComponentSpec("code", "fixed", attributes, units=units)
        codes[device.name] = cut, replace(scheme, units=units)
    return codes, filled
