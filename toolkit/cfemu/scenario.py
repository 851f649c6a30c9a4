"""The public `Scenario`, which also takes presets, files, arrays and data frames."""

import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

from pydantic import ValidationError

import cfemu_shared.scenario
from cfemu.files.fronthaul import inline_fronthaul, with_rows
from cfemu.files.inline import inline_data
from cfemu.files.options import anchored, blame
from cfemu.files.reading import Reading
from cfemu.functions.function import Function, functions_of, is_function
from cfemu.functions.loading import load_function
from cfemu.reruns import Origin, origin_of
from cfemu.terminal import warn
from cfemu_shared.errors import InputError
from cfemu_shared.files.fronthaul import replace_fronthaul_files
from cfemu_shared.files.implied import a_preset, with_its_preset
from cfemu_shared.files.keys import PATH_LOSS, given_data
from cfemu_shared.files.overrides import make_room, merged
from cfemu_shared.files.settings import empty_file_warnings, is_result, plain_key, read_settings_file
from cfemu_shared.files.text import users_path
from cfemu_shared.problems import input_error
from cfemu_shared.scenario import PRESETS, parse_scenario
from cfemu_shared.scenario.code import BUILT_IN_NAMES, CODE_KEYS, ENTRY_POINTS, SCHEME_KEY, TRAIT_KEYS
from cfemu_shared.scenario.extent import require_bounded
from cfemu_shared.scenario.names import RERUN, is_function_name
from cfemu_shared.scenario.saved import known_values
from cfemu_shared.truth_values import NO_NUMBER, place_of_a_truth_value

Source = str | os.PathLike[str] | Mapping[str, Any] | cfemu_shared.scenario.Scenario | None


class Scenario(cfemu_shared.scenario.Scenario):
    """Everything that a result depends on, with the contents of its files.

    Sections are dicts, as in `Scenario(seed=2, network={"rx_power_dbm": "power.csv"})`. Positions, matrices
    and traces may be files, NumPy arrays or pandas data frames, ray-traced paths a file or the pair `(a, tau)`,
    and the scheme, a combiner, an estimator or the quantiser may be a function.
    Bad input raises `InputError`.
    """

    _functions: Mapping[str, Function] = {}
    _origin: Origin = Origin()

    def __init__(self, /, **sections: Any) -> None:
        require_bounded(sections)
        self._fill(sections)

    def _fill(self, sections: Mapping[str, Any]) -> None:
        """Builds the scenario from sections whose size has been checked."""
        values, readings = _inlined(sections)
        functions = _take_functions(values)
        try:
            super().__init__(**values)
        except ValidationError as error:
            refusal = input_error(error.errors(), cfemu_shared.scenario.Scenario, ["preset", PATH_LOSS])
            raise with_rows(refusal, readings) from None
        self._functions = functions

    @property
    def given_functions(self) -> Mapping[str, Callable[..., Any]]:
        return {key: function.rule for key, function in self._functions.items()}

    @classmethod
    def load(cls, source: Source = "paper", overrides: Mapping[str, Any] | None = None) -> Self:
        """The scenario of a preset's name, a TOML, YAML or JSON file, a saved result or a mapping.

        `overrides` maps dotted keys to values. Paths in it count from the working directory.
        A function that it names as the scheme or a block is imported. One that `source` names never is.
        """
        values, origin = _overridden(source, overrides or {})
        # Not through the constructor, which would measure the values a second time.
        scenario = cls.__new__(cls)
        scenario._fill(values)
        scenario._origin = origin
        return scenario

    def replace(self, changes: Mapping[str, Any]) -> Self:
        """A copy with `changes`, such as `{"radio.snr_db": 10}`."""
        return self.load(self, changes)


def load_with_readings(source: Source, overrides: Mapping[str, Any]) -> tuple[Scenario, dict[str, Reading]]:
    """The loaded scenario, and how the file of each key was read."""
    values, readings = _inlined(_overridden(source, overrides)[0])
    try:
        return Scenario(**values), readings
    except InputError as error:
        raise with_rows(error, readings) from None


def _inlined(sections: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Reading]]:
    values = with_its_preset(merged({}, sections))
    anchor_paths(values, Path())
    _refuse_truth_values(values)
    return values, inline_data(values) | inline_fronthaul(values)


def _refuse_truth_values(values: dict[str, Any]) -> None:
    """Refuses true and false in the lists that are converted as files are. The model would see only 1 and 0."""
    for key, section, name in given_data(values):
        value = section[name]
        rows = value.get("data") if isinstance(value, dict) else value if key == PATH_LOSS else None
        if place := place_of_a_truth_value(rows):
            raise InputError.of_key(key + place, NO_NUMBER)


def _overridden(source: Source, overrides: Mapping[str, Any]) -> tuple[dict[str, Any], Origin]:
    require_bounded(overrides)
    values, origin = _values_of(source)
    make_room(values, overrides, complete=origin is not None)
    functions = {key: load_function(key, name) for key, name in function_names_in(overrides).items()}
    for key, new in (_code_in(merged({}, overrides)) | functions).items():
        if origin and key in TRAIT_KEYS:
            _drop_inherited_trait(values, key, new, origin)
    return merged(merged(values, overrides), functions), origin or Origin()


def _values_of(source: Source) -> tuple[dict[str, Any], Origin | None]:
    """The values of `source`. Only a scenario that was loaded before, and so is complete, has an origin."""
    if source is None:
        return {}, None
    if isinstance(source, cfemu_shared.scenario.Scenario):
        values = source.model_dump(exclude_unset=True)
        for key, function in functions_of(source).items():
            section, name = _place(values, key)
            section[name] = replace(function, options_read=set())
            if function.trait:
                del section[_place(values, TRAIT_KEYS[key])[1]]
        return values, origin_of(source)
    if isinstance(source, str) and plain_key(source) in PRESETS:
        return {"preset": source}, None
    folder = Path()
    if isinstance(source, str | os.PathLike):
        source, folder = read_source(source)
    elif isinstance(source, Mapping):
        require_bounded(source["scenario"] if is_result(source) else source)
    else:
        raise InputError(f"a scenario is a preset's name, a path or a mapping, not {type(source).__name__}")
    if is_result(source):
        saved = _saved_scenario(source["scenario"])
        return saved.model_dump(exclude_unset=True), Origin.of(source, saved)
    values = merged({}, source)
    anchor_paths(values, folder)
    return values, None


def _saved_scenario(values: Any) -> cfemu_shared.scenario.Scenario:
    try:
        return parse_scenario(values, context=RERUN)
    except InputError as error:
        if not known_values(values)[1]:
            raise
        advice = "If a newer cfemu wrote this result, upgrade: without those keys the run would be another"
        raise InputError(f"{error}\n{advice}", error.problems) from None


def function_names_in(changes: Mapping[str, Any]) -> dict[str, str]:
    """Each `file.py:name` that `changes` set as the scheme or a block, by key."""
    names = {key: value for key, value in _code_in(merged({}, changes)).items() if isinstance(value, str)}
    return {key: name for key, name in names.items() if is_function_name(name, ENTRY_POINTS[key])}


def _place(values: Mapping[str, Any], key: str) -> tuple[dict[str, Any], str]:
    """The section of a dotted key in `values`, or else an empty one, and the key's name there."""
    section, _, name = key.partition(".")
    return values[section] if isinstance(values.get(section), dict) else {}, name


def _code_in(values: Mapping[str, Any]) -> dict[str, Any]:
    """What `values` give as the scheme and the blocks, by key."""
    places = {key: _place(values, key) for key in CODE_KEYS}
    return {key: section[name] for key, (section, name) in places.items() if name in section}


def _drop_inherited_trait(values: dict[str, Any], key: str, new: Any, origin: Origin) -> None:
    """Drops the saved `pilot_kind` or `processing_at` of a user's code, unless `new` is that same plain function."""
    saved = _code_in(values).get(key)
    if not isinstance(saved, str) or saved in BUILT_IN_NAMES[key]:
        return
    # An installed combiner has its place in the scenario, but an installed scheme has not its pilot there.
    if not is_function_name(saved, ENTRY_POINTS[key]) and (key == SCHEME_KEY or new == saved):
        return
    function = Function.of(key, new) if is_function(new) else new
    if not isinstance(function, Function) or function.trait or not origin.had(function, saved):
        section, trait = _place(values, TRAIT_KEYS[key])
        section.pop(trait, None)


def _take_functions(values: dict[str, Any]) -> dict[str, Function]:
    """Puts the name of each function in its place, so that the values are plain data."""
    given = {key: Function.of(key, each) if is_function(each) else each for key, each in _code_in(values).items()}
    functions = {key: each for key, each in given.items() if isinstance(each, Function)}
    for key, function in functions.items():
        section, name = _place(values, key)
        section[name] = function.name
        if function.trait:
            trait = _place(values, TRAIT_KEYS[key])[1]
            if section.get(trait, function.trait) not in ("shift" if key == SCHEME_KEY else "cpu", function.trait):
                raise InputError(f"{TRAIT_KEYS[key]}: must be left out, as {function.name!r} has {function.trait!r}")
            section[trait] = function.trait
    return functions


def read_source(source: str | os.PathLike[str]) -> tuple[dict[str, Any], Path]:
    """The values in a file, and the folder from which the paths in them count."""
    path = users_path(source)
    if not path.suffix:
        raise InputError(f"{str(source)!r} is not a .toml, .yaml or .json file, nor {a_preset(source)}")
    values = read_settings_file(path)
    warn(empty_file_warnings(values, path))
    return values, path.parent


def anchor_paths(values: dict[str, Any], folder: Path) -> None:
    """Makes the paths in `values` count from `folder`."""

    def in_folder(key: str, value: Any) -> Any:
        with blame(key):
            return anchored(value, folder)

    for key, section, name in given_data(values):
        section[name] = in_folder(key, section[name])
    replace_fronthaul_files(values, in_folder)
