"""What a scenario leaves unsaid: the values of its preset, and the number of UEs of its trace."""

from typing import Any

from pydantic import ValidationError

from cfemu_shared.errors import InputError
from cfemu_shared.files.fronthaul import has_source
from cfemu_shared.files.keys import TRACE, given_data
from cfemu_shared.files.overrides import on_preset, with_link_changes
from cfemu_shared.files.settings import plain_key
from cfemu_shared.nearest import nearest
from cfemu_shared.scenario import PRESETS, Mobility


def with_its_preset(values: dict[str, Any]) -> dict[str, Any]:
    """The values of the preset that `values` name, with their other keys laid over them."""
    if "sweep" in values:
        raise InputError.of_key("sweep", "is no part of a scenario. It is a section of the file of `cfemu sweep FILE`")
    name = values.get("preset", "paper")
    if not isinstance(name, str):
        raise InputError.of_key("preset", f"this is not {a_preset('')}: give its name as text")
    if plain_key(name) not in PRESETS:
        raise InputError.of_key("preset", f"{name!r:.60} is not {a_preset(name)}")
    values = on_preset(PRESETS[plain_key(name)], {key: value for key, value in values.items() if key != "preset"})
    fronthaul = values.get("fronthaul")
    links = fronthaul.get("links", []) if isinstance(fronthaul, dict) else []
    # No list has come for these changes, so they are to the links of the topology.
    if links is None or (isinstance(links, dict) and not has_source(links)):
        values["fronthaul"]["links"] = with_link_changes([], links or {})
    return values


def a_preset(name: Any) -> str:
    """The end of the sentence "`name` is not …": the presets, and the nearest one."""
    meant = nearest(str(name), PRESETS)
    return f"a preset ({', '.join(PRESETS)})" + (f". Did you mean {meant!r}?" if meant else "")


def count_traced_ues(values: dict[str, Any]) -> None:
    """Sets K in `values` from a list of trace rows, as a file does, if nothing else describes the UEs."""
    described_by = {key for key, _, _ in given_data(values)} - {"network.ap_positions"}
    network = values.get("network", {})
    if described_by != {TRACE} or not isinstance(network, dict) or "ues" in network or network.get("ue_names"):
        return
    try:
        rows = Mobility(trace=values["mobility"]["trace"]).trace or []
    except ValidationError:
        return  # Validating the whole scenario reports it, under its full key.
    values["network"] = network | {"ues": 1 + int(max(row[1] for row in rows))}
