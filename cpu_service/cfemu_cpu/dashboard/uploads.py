"""Reads a scenario file that a browser sent, as the command line would. No path in it is opened, no code imported."""

from collections.abc import Callable, Sequence
from pathlib import PurePath
from typing import Any, NoReturn

from cfemu_shared.errors import InputError
from cfemu_shared.files.fronthaul import replace_fronthaul_files
from cfemu_shared.files.implied import count_traced_ues, with_its_preset
from cfemu_shared.files.keys import PATH_LOSS, given_data
from cfemu_shared.files.overrides import merged
from cfemu_shared.files.settings import empty_file_warnings, is_result, parse_settings, settings_in
from cfemu_shared.scenario import Scenario, parse_scenario
from cfemu_shared.scenario.code import outside_deciders, require_installed_blocks
from cfemu_shared.scenario.extent import require_bounded
from cfemu_shared.scenario.names import RERUN


def uploaded_scenario(
    data: bytes, name: str, settings: Sequence[str], warn: Callable[[list[str]], None] = lambda _: None
) -> Scenario:
    """The scenario of an uploaded file, whose `name` gives its format, with `settings` as after `--set`."""
    values = settings_in(data, PurePath(name))
    warn(empty_file_warnings(values, PurePath(name)))
    if is_result(values):
        values = parse_scenario(values["scenario"], context=RERUN).model_dump(exclude_unset=True)
    values = merged(merged({}, values), parse_settings(settings))
    require_bounded(values)
    values = with_its_preset(values)
    _refuse_other_files(values, name)
    count_traced_ues(values)

    scenario = parse_scenario(values)
    require_installed_blocks(scenario)
    for key, function in outside_deciders(scenario).items():
        raise InputError.of_key(
            key,
            f"is the function {function!r}, and the CPU imports no code. "
            f"Run it where that code is: cfemu run {name} --set {key}=FILE.py:NAME --cpu URL",
        )
    return scenario


def _refuse_other_files(values: dict[str, Any], name: str) -> None:
    def refuse(key: str, value: Any) -> NoReturn:
        other_file = value.get("file") if isinstance(value, dict) else value
        if isinstance(other_file, str):
            cause = f"refers to the file {other_file!r:.200}, and the CPU opens no files"
        else:
            cause = "is a table that only the command line converts"
        raise InputError.of_key(
            key,
            f"{cause}. Start the run with `cfemu run {name} --cpu URL`, "
            f"or choose the result.json of `cfemu run {name} --out DIR`, which holds all contents",
        )

    for key, section, leaf in given_data(values):
        if key == PATH_LOSS or isinstance(section[leaf], str | dict):
            refuse(key, section[leaf])
    replace_fronthaul_files(values, refuse)
