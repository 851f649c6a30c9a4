"""Reads a scenario file that a browser sent, as the command line would. No path in it is opened, no code imported."""

from collections.abc import Sequence
from pathlib import PurePath
from typing import Any

from pydantic import ValidationError

from cfemu_shared.errors import InputError
from cfemu_shared.files.keys import PATH_LOSS, TRACE, given_data
from cfemu_shared.files.overrides import merged, on_preset
from cfemu_shared.files.settings import parse_settings, plain_key, settings_in
from cfemu_shared.scenario import PRESETS, Mobility, Scenario, parse_scenario


def uploaded_scenario(data: bytes, name: str, settings: Sequence[str]) -> Scenario:
    """`name` gives the file's format. `settings` are `section.key=value`, as after `--set`."""
    if not data.strip():
        raise InputError(f"{name}: is empty. Save it again, or choose a preset")
    values = settings_in(data, PurePath(name))
    if "schema" in values and "scenario" in values:
        values = parse_scenario(values["scenario"]).model_dump(exclude_unset=True)
    values = merged(merged({}, values), parse_settings(settings))
    values = on_preset(_preset(values.pop("preset", "paper")), values)
    _refuse_other_files(values, name)
    if ues := _traced_ues(values):
        values = merged(values, {"network.ues": ues})

    scenario = parse_scenario(values)
    if scenario.scheduler.is_external:
        raise _refusal(
            "scheduler.scheme",
            f"is the function {scenario.scheduler.scheme!r}, and the CPU imports no code. "
            f"Run it where that code is: cfemu run {name} --set scheduler.scheme=FILE.py:NAME --cpu URL",
        )
    return scenario


def _preset(name: object) -> dict[str, Any]:
    if plain_key(name) not in PRESETS:
        raise _refusal("preset", f"must be one of {', '.join(PRESETS)}, not {name!r:.60}")
    return PRESETS[plain_key(name)]


def _refuse_other_files(values: dict[str, Any], name: str) -> None:
    for key, section, leaf in given_data(values):
        value = section[leaf]
        other_file = value.get("file") if isinstance(value, dict) else value
        if isinstance(other_file, str):
            cause = f"refers to the file {other_file!r:.200}, and the CPU opens no files"
        elif key == PATH_LOSS or isinstance(value, dict):
            cause = "is a table that only the command line converts"
        else:
            continue
        raise _refusal(
            key,
            f"{cause}. Start the run with `cfemu run {name} --cpu URL`, "
            f"or choose the result.json of `cfemu run {name} --out DIR`, which holds all contents",
        )


def _traced_ues(values: dict[str, Any]) -> int | None:
    """K, if a trace is all that describes the UEs."""
    described_by = {key for key, _, _ in given_data(values)} - {"network.ap_positions"}
    network = values.get("network", {})
    if described_by != {TRACE} or not isinstance(network, dict) or "ues" in network or network.get("ue_names"):
        return None
    try:
        rows = Mobility(trace=values["mobility"]["trace"]).trace or []
    except ValidationError:
        return None  # The check of the whole scenario reports it, under its full key.
    return 1 + int(max(row[1] for row in rows))


def _refusal(key: str, message: str) -> InputError:
    return InputError(f"{key}: {message}", [{"key": key, "message": message}])
