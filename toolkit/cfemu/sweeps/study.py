"""What a sweep is to compute: its options, from a file or a call, and the scenario of each point."""

import hashlib
import itertools
import math
import os
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cache, cached_property
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator

from cfemu.functions.function import code_identity, decides_here, only_named, require_functions
from cfemu.scenario import Scenario, Source, anchor_paths, function_names_in, read_source
from cfemu.sweeps.baseline import parse_baseline
from cfemu.sweeps.code import Code
from cfemu.sweeps.grid import MOST_POINTS, Axis, Label, parse_grid
from cfemu.sweeps.stages import RESULTS, Stage, choose_stage, metric_names, pooled_name, ue_columns
from cfemu.terminal import captured_warnings, warn
from cfemu_cpu.instruments.summary import POOLED
from cfemu_cpu.node.installed import load, own_functions
from cfemu_shared import limits
from cfemu_shared.errors import InputError
from cfemu_shared.files.overrides import merged
from cfemu_shared.files.settings import dotted_key, plain_key
from cfemu_shared.problems import input_error
from cfemu_shared.scenario.code import require_options
from cfemu_shared.scenario.extent import require_bounded
from cfemu_shared.truth_values import no_truth_value

DROPS = 100
# The columns of a sweep's files that are neither an axis nor a metric.
_COUNTS, _PLACES_OF_SAMPLES = ("drops", "repeats"), ("drop", "repeat", "round", "ue")
# What power control trades: the weakest UE against the mean, and both against the power and the bits that are spent.
_OF_POWER_CONTROL = (
    *("throughput_min_mbps", "throughput_mbps", "downlink_throughput_min_mbps", "downlink_throughput_mbps"),
    *("se_uplink_min", "se_uplink_avg", "se_downlink_min", "se_downlink_avg"),
    *("tx_power_avg_mw", "power_bits"),
)

Scale = Literal["auto", "linear", "log"]


class Options(BaseModel):
    """The `[sweep]` section of a file. The arguments of `cfemu.sweep` have the same names."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    grid: Any = {}
    drops: int | None = Field(None, ge=1, le=limits.ROUNDS)
    repeats: int = Field(10, ge=1, le=10_000)
    radio: bool | None = None
    metrics: list[str] = []
    x: str | None = None
    x_scale: Scale = "auto"
    y_scale: Scale = "auto"
    samples: bool | list[str] = False
    baseline: Any = None

    _numbers = field_validator("drops", "repeats", mode="before")(no_truth_value)

    @field_validator("metrics", mode="before")
    @classmethod
    def _split(cls, value: Any) -> Any:
        names = [value] if isinstance(value, str) else value
        if not isinstance(names, list | tuple):
            return names
        return list(dict.fromkeys(plain_key(part) for name in names for part in str(name).split(",") if part.strip()))

    @field_validator("samples", mode="before")
    @classmethod
    def _all_or_some(cls, value: Any) -> Any:
        names = cls._split(value)
        if names in (["true"], ["false"]):
            return names == ["true"]
        if not isinstance(names, bool | list):
            raise ValueError("must be true, or names such as se_uplink")
        return names


@dataclass(frozen=True)
class Point:
    """One point of the grid: its label on each axis, and its scenario."""

    labels: dict[str, Label]
    scenario: Scenario


@dataclass(frozen=True)
class Study:
    """A checked sweep. Its table has the means of the metrics `columns`, and the percentiles `pooled`.

    Each of those is of a column of the UEs. Of these, the user gets the `sampled` ones value by value.
    `baseline` has a label for each axis on which the points are set against one value.
    """

    axes: list[Axis]
    points: list[Point]
    stage: Stage
    columns: tuple[str, ...]
    pooled: dict[str, str]
    sampled: tuple[str, ...]
    baseline: dict[str, Label]
    options: Options
    code: Code

    @cached_property
    def option_names(self) -> tuple[str, ...]:
        """The names of the `scheduler.options` that some point sets for a function."""
        scenarios = [point.scenario for point in self.points if decides_here(point.scenario)]
        return tuple(sorted({name for scenario in scenarios for name in scenario.scheduler.options}))

    @property
    def results(self) -> list[str]:
        """The throughputs and rates that the sweep has, and then their 95 %-likely values."""
        means = {column: metric for column, metric in RESULTS.items() if metric in self.columns}
        return [*means.values(), *map(pooled_name, means)]

    @property
    def training_metrics(self) -> list[str]:
        """What the paper asks of a scheme: its connectivity, its fairness, and its MSE or its signalling."""
        return [
            "connectivity_avg",
            "connectivity_p5",
            "jain",
            "mse" if self.stage == "radio" else "control_bits_per_ue",
        ]

    @property
    def shown(self) -> list[str]:
        """The metrics that the user has chosen, or else the usual ones."""
        return self.options.metrics or self.power_metrics or self.results or self.training_metrics

    @property
    def power_metrics(self) -> list[str]:
        """The metrics that come first if the grid varies `[power]`, which leaves the usual ones as they are."""
        is_varied = any(key.partition(".")[0] == "power" for axis in self.axes for key in axis.keys)
        return [name for name in _OF_POWER_CONTROL if is_varied and name in self.columns]

    @cached_property
    def partners(self) -> list[int]:
        """For each point, the index of the one that has the baseline's labels, and its own on the other axes."""
        index_of = {tuple(point.labels.values()): index for index, point in enumerate(self.points)}
        return [index_of[tuple((point.labels | self.baseline).values())] for point in self.points]

    @property
    def across(self) -> Axis:
        """The horizontal axis of the plot."""
        return _across(self.axes, self.options)


def load_study(source: Source, overrides: Mapping[str, Any] | None = None, **given: Any) -> Study:
    """The sweep of a scenario, or of a file with a `[sweep]` section.

    `given` are `Options`, which win over those of the file unless they are None. The two grids are joined.
    """
    base, section, folder = _split(source)
    given = {name: value for name, value in given.items() if value is not None}
    require_bounded(given)
    from_file = [_anchored(axis, folder) for axis in parse_grid(_options(section).grid)]
    from_call = parse_grid(given.get("grid", {}))
    from_file = [axis for axis in from_file if axis.name not in {other.name for other in from_call}]
    _refuse_functions(from_file)
    axes = from_file + from_call
    options = _options(section | given)
    overrides = dict(overrides or {})
    if options.drops is not None:
        overrides["rounds"] = options.drops
    _check_axes(axes, set(overrides), options)
    baseline = parse_baseline(options.baseline, axes)

    grid, loader = itertools.product(*(axis.choices for axis in axes)), cache(load)
    # Every point reads the same files, which would repeat their warnings.
    with captured_warnings() as warnings:
        points = [_point(base, overrides, axes, labels, loader) for labels in grid]
    warn(warnings)
    _check_distinct(points)
    scenarios = [point.scenario for point in points]
    if any(scenario.is_endless for scenario in scenarios):
        raise InputError("rounds: a sweep cannot be endless: give it a number of drops")
    sampled = _sampled(options, scenarios)
    stage = choose_stage(scenarios, options.metrics, options.radio, sampled)
    columns = tuple(name for name in metric_names(stage, scenarios) if name not in POOLED)
    pooled = _pooled(stage, scenarios, options, sampled)
    study = Study(axes, points, stage, columns, pooled, sampled, baseline, options, Code.of(scenarios))
    _check_axis_names(study)
    return study


def samples_column(name: str) -> str:
    """The column of the table, and the variable of the MAT-file, with each point's array of the UEs' `name`."""
    return f"{name}_samples"


def describe(labels: Mapping[str, Label]) -> str:
    return ", ".join(f"{name} = {label}" for name, label in labels.items())


def _sampled(options: Options, scenarios: list[Scenario]) -> tuple[str, ...]:
    """The columns of the UEs that `samples` names, or with True the throughputs and rates that the sweep has."""
    if options.samples is not True:
        return tuple(options.samples or ())
    known = ue_columns("signalling" if options.radio is False else "radio", scenarios)
    if results := tuple(name for name in RESULTS if name in known):
        return results
    if any(scenario.data for scenario in scenarios):
        raise InputError("samples: the throughputs need the radio, which is switched off")
    raise InputError(
        "samples: this sweep has no rates or throughputs. They need a [spectral_efficiency] or a [data] section, "
        f"as the preset book has. Or name one of {', '.join(known)}"
    )


def _pooled(stage: Stage, scenarios: list[Scenario], options: Options, sampled: tuple[str, ...]) -> dict[str, str]:
    """The columns of the UEs that the sweep keeps, by the name of their percentile: the results, then any asked for."""
    known = ue_columns(stage, scenarios)
    asked = [name for name in known if name in sampled or pooled_name(name) in options.metrics]
    return {pooled_name(name): name for name in (*(name for name in known if name in RESULTS), *asked)}


def _check_axis_names(study: Study) -> None:
    suffixes = ("", "_ci95", "_heavy_tail", *(("_diff", "_diff_ci95") if study.baseline else ()))
    taken = {name + suffix for name in (*study.columns, *study.pooled, *_COUNTS) for suffix in suffixes}
    if study.sampled:
        taken |= {*_PLACES_OF_SAMPLES, *study.sampled, *map(samples_column, study.sampled)}
    for axis in study.axes:
        if axis.name in taken:
            raise InputError(f"grid: {axis.name}: is the name of another column of the table. Choose another")


def _split(source: Source) -> tuple[Source, dict[str, Any], Path]:
    """The scenario, its `[sweep]` section, and the folder from which the paths in them count."""
    folder, values = Path(), source
    if isinstance(source, str | os.PathLike) and Path(source).suffix:
        values, folder = read_source(source)
    if not isinstance(values, Mapping) or "schema" in values:
        return values, {}, folder
    require_bounded(values)
    scenario = merged({}, {key: value for key, value in values.items() if key != "sweep"})
    anchor_paths(scenario, folder)
    section = values.get("sweep") or {}
    if not isinstance(section, Mapping):
        raise InputError("sweep: must be a table of keys and values")
    if "grid" in scenario:
        raise InputError("grid: belongs in the sweep section, as [sweep.grid]")
    return scenario, dict(section), folder


def _options(values: dict[str, Any]) -> Options:
    try:
        return Options.model_validate(values)
    except ValidationError as error:
        raise input_error(error.errors(), Options) from None


def _anchored(axis: Axis, folder: Path) -> Axis:
    """`axis`, with paths that count from `folder`. Its labels stay as they were written."""

    def anchored(key: str, value: Any) -> Any:
        nested: Any = merged({}, {key: value})
        anchor_paths(nested, folder)
        for part in dotted_key(key).split("."):
            nested = nested[part]
        return nested

    choices = {label: {k: anchored(k, v) for k, v in settings.items()} for label, settings in axis.choices.items()}
    return replace(axis, choices=choices)


def _refuse_functions(axes: list[Axis]) -> None:
    """Refuses a function in the grid of a file, which is data, as its scenario is."""
    for axis in axes:
        for settings in axis.choices.values():
            for key, name in function_names_in(settings).items():
                refusal = only_named(key, name, "--vary", "grid")
                raise InputError(f"grid: {axis.name}: {refusal}, in place of this entry")


def _check_axes(axes: list[Axis], fixed: set[str], options: Options) -> None:
    if not axes:
        raise InputError("a sweep needs a grid: give --vary section.key=a,b,c, or a file with [sweep.grid]")
    if (count := math.prod(len(axis.choices) for axis in axes)) > MOST_POINTS:
        raise InputError(f"grid: has {count:,} points, and the limit is {MOST_POINTS:,}")
    for one, other in itertools.combinations(axes, 2):
        if common := one.keys & other.keys:
            raise InputError(f"grid: {min(common)} is set by two axes, {one.name} and {other.name}. Keep one")
    for axis in axes:
        if common := axis.keys & fixed:
            raise InputError(f"grid: {min(common)} is varied, so --set and --drops cannot fix it")
    names = [axis.name for axis in axes]
    if options.x is not None and dotted_key(options.x) not in names:
        raise InputError(f"x: must be an axis of the grid ({', '.join(names)}), not {options.x!r}")
    across = _across(axes, options)
    if options.x_scale == "log" and not across.numbers:
        raise InputError(f"x_scale: log needs numbers on the horizontal axis, and {across.name} has names")


def _across(axes: list[Axis], options: Options) -> Axis:
    """The chosen axis, or else the numeric one with the most values."""
    if options.x is not None:
        return next(axis for axis in axes if axis.name == dotted_key(options.x))
    return max(axes, key=lambda axis: (len(axis.numbers) > 1, len(axis.choices)))


def _point(
    base: Source,
    overrides: dict[str, Any],
    axes: list[Axis],
    chosen: tuple[Label, ...],
    loader: Callable[[str, str], Any],
) -> Point:
    labels, settings = {}, dict(overrides)
    for axis, label in zip(axes, chosen, strict=True):
        labels[axis.name] = label
        settings |= axis.choices[label]
    try:
        scenario = Scenario.load(base, settings)
        require_functions(scenario)
        require_options(scenario, own_functions(scenario, loader))
        if "rounds" not in scenario.model_fields_set:
            scenario = scenario.replace({"rounds": DROPS})
    except InputError as error:
        raise InputError(f"at {describe(labels)}: {error}", error.problems) from None
    return Point(labels, scenario)


def _check_distinct(points: list[Point]) -> None:
    """Refuses equal points: a setting had no effect, as a preset has none on a key that the scenario sets."""
    seen: dict[tuple[bytes, Hashable], Point] = {}
    for point in points:
        values = point.scenario.model_dump_json().encode()
        first = seen.setdefault((hashlib.sha256(values).digest(), code_identity(point.scenario)), point)
        if first is not point:
            raise InputError(f"grid: {describe(first.labels)} and {describe(point.labels)} are the same scenario")
