"""From a campaign file to checked cells. All bad input is found here, before any trial runs."""

import hashlib
import itertools
import secrets
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

from launch.campaigns.columns import RESERVED, one_line
from launch.campaigns.sweep import Axis, Label, inline_toml, read_axes, read_overrides
from sigmaloop.base.errors import InputError
from sigmaloop.base.limits import MAX_STEPS, MAX_TRIALS
from sigmaloop.plant.systems import is_system
from sigmaloop.scenario.files import read_toml
from sigmaloop.scenario.scenario import Scenario, as_scenario, experiment_of
from sigmaloop.scenario.settings import MAX_SEED
from sigmaloop.spec.component import Plugin, Table, parameter
from sigmaloop.spec.tables import checked, match, spelling, take

FORMAT = 1
_SEEDS_A_CAMPAIGN = 10**6  # part of what a seed means, and no fewer than MAX_TRIALS
_SHORT_SEEDS = 10**9  # so that a trial's seed has at most 15 digits, which a float holds exactly
_DRAWN_SEEDS = 10**5  # 11 digits, which a spreadsheet shows in full
_READ_ELSEWHERE = ("scenario", "set", "sweep", "cases")


@dataclass(frozen=True, kw_only=True)
class CampaignSettings:
    format: int = parameter(FORMAT, doc="the version of the file format", ge=1)
    title: str | None = parameter(None, doc="a name for the report")
    trials: int = parameter(1000, doc="trials in each cell", ge=1, le=MAX_TRIALS)
    seed: int | None = parameter(None, doc="omitted: drawn, and recorded", ge=0, le=MAX_SEED)
    engine: Literal["batch", "network"] = parameter("batch", doc="what runs the trials")
    window: int | None = parameter(
        None, doc="steps of the attack in which an alarm counts; omitted: all", ge=1, le=MAX_STEPS
    )


@dataclass(frozen=True)
class Cell:
    number: int
    labels: tuple[Label, ...]
    overrides: Table
    scenario: Scenario

    def to_toml(self) -> str:
        """The cell's own scenario, headed by the options that make it from the base."""
        options = [
            f"#   --set {shlex.quote(one_line(f'{key}={inline_toml(value)}'))}\n"
            for key, value in self.overrides.items()
        ]
        head = f"# Cell {self.number}: the campaign's base scenario{' with' * bool(options)}\n"
        return "".join([head, *options, self.scenario.to_toml()])


@dataclass(frozen=True)
class Plan:
    title: str
    trials: int
    seed: int
    engine: str
    window: int | None
    axes: tuple[Axis, ...]
    cells: tuple[Cell, ...]
    plugins: tuple[Plugin, ...]
    warnings: tuple[str, ...]


def first_seed(campaign_seed: int) -> int:
    """Trial i of every cell has this seed plus i. HKDF makes neighbouring seeds unrelated."""
    if campaign_seed >= _SHORT_SEEDS:
        digest = hashlib.sha256(campaign_seed.to_bytes(8, "big")).digest()
        campaign_seed = int.from_bytes(digest, "big") % _SHORT_SEEDS
    return campaign_seed * _SEEDS_A_CAMPAIGN


def read_plan(
    file: Path | None,
    keys: Mapping[str, object],
    plugins: Sequence[object] = (),
    recorded_seed: int | None = None,
) -> Plan:
    """`keys` replace the file's. A campaign that names no seed resumes with `recorded_seed`."""
    repairs: list[str] = []
    table = read_toml(file, "campaign", repairs.append) if file else {}
    for key, value in keys.items():
        if value is not None:
            table[match(key, table)] = value
    version = table.get(match("format", table))
    if isinstance(version, int) and version > FORMAT:
        raise InputError("format", f"version {version} is from a later sigmaloop; upgrade.")
    source = take(table, "scenario")
    if source is None and match("plant", table) in table:
        raise InputError(
            "campaign", 'this is a scenario; name it in a campaign file, as scenario = "FILE".'
        )
    fixed = read_overrides(take(table, "set", {}), "set")
    axes = _named_apart(read_axes(take(table, "sweep", {}), take(table, "cases", {})))
    settings = checked(CampaignSettings, table, _READ_ELSEWHERE)
    seeds = (settings.seed, recorded_seed, secrets.randbelow(_DRAWN_SEEDS))
    seed = next(each for each in seeds if each is not None)
    folder = file.parent if file and keys.get("scenario") is None else Path()
    base = _base(source, folder, plugins).replace({"seed": first_seed(seed)})
    points = itertools.product(*[range(len(axis.labels)) for axis in axes])
    cells = [_cell(number, base, fixed, axes, point) for number, point in enumerate(points)]
    return Plan(
        title=one_line(settings.title or (file.stem if file else base.title)),
        trials=settings.trials,
        seed=seed,
        engine=settings.engine,
        window=settings.window,
        axes=tuple(axes),
        cells=tuple(cells),
        plugins=base._plugins,
        warnings=(*repairs, *_warnings(cells, settings)),
    )


def _base(source: object, folder: Path, plugins: Sequence[object]) -> Scenario:
    if not isinstance(source, str | Path | Scenario) and not is_system(source):
        raise InputError("scenario", 'name a scenario file or a built-in, as in scenario = "miao".')
    return as_scenario(source, folder, plugins)


def _named_apart(axes: Sequence[Axis]) -> list[Axis]:
    """An axis is a column, so one named like a result, such as `steps`, becomes `sweep.steps`."""
    named, taken = [], set(RESERVED)
    for axis in axes:
        name = axis.name
        while name in taken or not name.strip():
            name = f"sweep.{name}"
        taken.add(name)
        named.append(replace(axis, name=name))
    return named


def _cell(
    number: int, base: Scenario, fixed: Table, axes: Sequence[Axis], point: Sequence[int]
) -> Cell:
    chosen = list(zip(axes, point, strict=True))
    varied = {key: value for axis, at in chosen for key, value in axis.overrides[at].items()}
    spelt = set(map(spelling, varied))
    overrides = {key: value for key, value in fixed.items() if spelling(key) not in spelt} | varied
    labels = tuple(axis.labels[at] for axis, at in chosen)
    try:
        return Cell(number, labels, overrides, base.replace(overrides))
    except InputError as error:
        if not axes:
            raise
        where = ", ".join(f"{axis.name} = {axis.labels[at]}" for axis, at in chosen)
        raise InputError(f"{error.key} (where {where})".lstrip(), error.problem) from None


def _warnings(cells: Sequence[Cell], settings: CampaignSettings) -> tuple[str, ...]:
    """Each warning once, with the cells that it concerns."""
    concerned: dict[str, list[int]] = {}
    for cell in cells:
        sentences = list(cell.scenario.warnings)
        if settings.engine == "batch" and experiment_of(cell.scenario).clock.real_time:
            sentences.append("clock.mode: the batch engine always runs in lock-step.")
        for sentence in dict.fromkeys(sentences):
            concerned.setdefault(sentence, []).append(cell.number)

    def where(numbers: list[int]) -> str:
        if len(numbers) == len(cells):
            return ""
        more = f" and {len(numbers) - 5:,} more" if len(numbers) > 5 else ""
        return f" (cell{'s' * (len(numbers) > 1)} {', '.join(map(str, numbers[:5]))}{more})"

    return tuple(one_line(sentence) + where(numbers) for sentence, numbers in concerned.items())
