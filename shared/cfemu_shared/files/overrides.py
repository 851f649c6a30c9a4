"""Lays one set of scenario values over another."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel

from cfemu_shared.errors import InputError
from cfemu_shared.files.fronthaul import has_source, takes_fronthaul_file
from cfemu_shared.files.keys import DATA_KEYS, PATH_LOSS, PATHS, RX_POWER, TRACE, given_data, is_one_for_all, is_path
from cfemu_shared.files.settings import dotted_key, plain_key
from cfemu_shared.problems import submodel
from cfemu_shared.scenario import PRESETS, Network, Scenario
from cfemu_shared.scenario.code import BUILT_IN_NAMES
from cfemu_shared.scenario.fronthaul import LINKS_KEY, with_link_values
from cfemu_shared.scenario.section import with_value

_FOR_TX = "rx_power_for_tx_dbm"
# The choices that a key's type does not list.
_WORDS = BUILT_IN_NAMES | {"rounds": ("endless",)}
_SECTIONS = {name: submodel(field.annotation) for name, field in Scenario.model_fields.items()}


def merged(base: dict[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of `base` with `changes`, whose keys may be dotted. Only sections are merged."""
    values = dict(base)
    # Short keys go first, so that a file and its options may be given in any order.
    for key, value in sorted(changes.items(), key=lambda item: str(item[0]).removesuffix(".file").count(".")):
        _put(values, dotted_key(key).split("."), value, "", Scenario)
    return values


def on_preset(preset: Mapping[str, Any], values: Mapping[str, Any]) -> dict[str, Any]:
    """The values of `preset`, with `values` laid over them. Their data set K, L and M, as without a preset."""
    base = merged({}, preset)
    for key, _, _ in given_data(merged({}, values)):
        for node in DATA_KEYS[key]:
            base.get("network", {}).pop(f"{node}s", None)
        if key == PATHS:
            base.get("radio", {}).pop("antennas", None)
    return merged(base, values)


def make_room(values: dict[str, Any], changes: Mapping[str, Any], *, complete: bool) -> None:
    """Removes from `values` what the new data in `changes` supersede.

    In a `complete` scenario, one that was loaded before, that includes the sizes and names of the old data,
    and what a new preset is about.
    """
    if complete and "preset" in merged({}, changes):
        _release_presets(values, plain_key(merged({}, changes)["preset"]))
    new = {key: section[name] for key, section, name in given_data(merged({}, changes))}
    if complete and PATHS in new:
        values.get("radio", {}).pop("antennas", None)
    network = values.get("network")
    if not isinstance(network, dict):
        return
    old = {key: section[name] for key, section, name in given_data(values)}
    _release_losses(network, merged({}, changes).get("network"))
    for one, other in ((RX_POWER, PATH_LOSS), (PATH_LOSS, RX_POWER)):
        if one in new and other in old:
            del network[other.partition(".")[2]]
            old[one] = old.pop(other)
    for node in ("ue", "ap") if complete else ():
        before = {key for key in old if node in DATA_KEYS[key]}
        after = {key for key in new if node in DATA_KEYS[key]}
        if not after or before - after:
            continue
        count = network.get(f"{node}s")
        if before - {TRACE} or (before and count == 1 + max(row[1] for row in old[TRACE])):
            network.pop(f"{node}s", None)
            if not all(isinstance(new[key], list) or hasattr(new[key], "dtype") for key in after):
                network.pop(f"{node}_names", None)
        elif count == Network.model_fields[f"{node}s"].default and after != {TRACE}:
            # A saved result spells out the default sizes, which nobody chose.
            del network[f"{node}s"]


def with_link_changes(links: Sequence[Any], changes: Mapping[str, Any]) -> list[Any]:
    """A copy of the list `links` with `changes`, such as `{"hall": {"rate_mbps": 100}}`.

    `merged` keeps such changes beside the options of a file, or alone, until there is a list.
    """
    by_node = dict(_by_node(changes, ""))
    entries = with_link_values(list(links), [], {node: {} for node in by_node})
    for entry in entries:
        if isinstance(entry, dict) and isinstance(node := entry.get("node"), str):
            for name, value in by_node.get(node, {}).items():
                _put(entry, [name], value, f"{LINKS_KEY}.{node}.", None)
    return entries


def _by_node(changes: Mapping[str, Any], start: str) -> Iterator[tuple[str, dict[str, Any]]]:
    """The changes of each node. A name with dots has been split into tables, of which `start` has the outer ones."""
    for name, values in changes.items():
        if not isinstance(values, Mapping):
            advice = f"Give a file for its options, or a link and its key, as in {LINKS_KEY}.ap0.rate_mbps"
            raise InputError.of_key(f"{LINKS_KEY}.{name}", f"is neither beside a file nor in a link. {advice}")
        inner = {key: value for key, value in values.items() if isinstance(value, Mapping) and key != "delay_trace"}
        if len(inner) < len(values):
            yield start + name, {key: value for key, value in values.items() if key not in inner}
        yield from _by_node(inner, f"{start}{name}.")


def choices_of(key: str, annotation: Any) -> tuple[Any, ...]:
    """The values that the dotted `key` lists, if any."""
    return tuple(_WORDS.get(key) or _choices(annotation))


def inherited_keys(values: Mapping[str, Any]) -> list[tuple[str, str]]:
    """The section and the name of each key that has its value from a preset. Sections are tables or models.

    A scenario does not name its preset. It is taken to come from one if it has most of that one's values.
    """
    inherited = []
    for preset in PRESETS.values():
        given = {section: dict(values.get(section) or {}) for section in preset}
        keys = [(section, key) for section in preset for key in preset[section]]
        kept = [(section, key) for section, key in keys if given[section].get(key) == preset[section][key]]
        if len(kept) > len(keys) / 2:
            inherited += kept
    return inherited


def _release_presets(values: dict[str, Any], new: str) -> None:
    """Removes the keys of the `new` preset, and those that came from another."""
    # The paper's two presets are about their one difference, whatever its value.
    stale = [("radio", "path_loss_exponent"), *inherited_keys(values)]
    stale += [(section, key) for section, keys in PRESETS.get(new, {}).items() for key in keys]
    for section, key in stale:
        (values.get(section) or {}).pop(key, None)
        if not values.get(section):
            values.pop(section, None)


def _release_losses(network: dict[str, Any], changes: Any) -> None:
    """Removes the powers that came from losses if those are unset, and their transmit power if either changes."""
    if network.get(_FOR_TX) is None or not isinstance(changes, dict):
        return
    if "rx_power_dbm" in changes or "path_loss_db" in changes:
        del network[_FOR_TX]
        if changes.get("path_loss_db", "kept") is None:
            network.pop("rx_power_dbm", None)
    elif changes.get(_FOR_TX) is not None:
        raise InputError(f"network.{_FOR_TX}: is written by loading, and cannot change. Set radio.tx_power_dbm")


def _put(table: dict[str, Any], parts: list[str], value: Any, prefix: str, model: type[BaseModel] | None) -> None:
    name, rest = parts[0], parts[1:]
    key = prefix + name
    if key in ("options", "scheduler.options"):
        # Options are free-form, so they are left as they are written.
        table[name] = with_value(table.get(name), rest, value)
        return
    if key == LINKS_KEY and isinstance(table.get(name), list | tuple) and (rest or isinstance(value, Mapping)):
        listed = table.pop(name)
        _put(table, parts, value, prefix, model)
        table[name] = table[name] if has_source(table[name]) else with_link_changes(listed, table[name])
        return
    field = model.model_fields.get(name) if model else None
    inner_model = submodel(field.annotation) if field else None
    if isinstance(value, BaseModel):
        value = value.model_dump(exclude_unset=True)
    if value is None and not rest and field and isinstance(field.default, BaseModel):
        value = {}  # YAML reads a section whose keys are all commented out as null.
    if not rest and not isinstance(value, Mapping):
        table[name] = _spelt(value, key, field.annotation if field else None)
        return
    inner = table.get(name)
    takes_file = key in DATA_KEYS or takes_fronthaul_file(key)
    if is_one_for_all(key, inner) or (takes_file and not rest and (key in DATA_KEYS or has_source(value))):
        inner = None
    elif takes_file and is_path(inner):
        inner = {"file": inner}
    elif takes_file and inner is not None and not isinstance(inner, dict):
        inner = {"data": inner}
    elif rest and inner is not None and not isinstance(inner, dict):
        raise InputError(f"{key}.{'.'.join(rest)}: {key} is not a table. Set it as a whole")
    table[name] = inner = dict(inner) if isinstance(inner, dict) else {}
    for inner_key, inner_value in [(".".join(rest), value)] if rest else value.items():
        _put(inner, dotted_key(inner_key, f"{key}.").split("."), inner_value, f"{key}.", inner_model)


def _spelt(value: Any, key: str, annotation: Any) -> Any:
    """`value`, with a choice such as "Sticky " spelt as the model spells it."""
    if isinstance(value, list) and (model := submodel(annotation)):
        kinds = {name: field.annotation for name, field in model.model_fields.items()}
        return [
            {plain_key(k): _spelt(v, f"{key}.{plain_key(k)}", kinds.get(plain_key(k))) for k, v in entry.items()}
            if isinstance(entry, Mapping)
            else entry
            for entry in value
        ]
    if key == "events.set" and isinstance(value, Mapping):
        return {name: _spelt_setting(dotted_key(name), inner) for name, inner in value.items()}
    if not isinstance(value, str):
        return value
    return plain_key(value) if plain_key(value) in choices_of(key, annotation) else value.strip()


def _spelt_setting(key: str, value: Any) -> Any:
    """One value of an event's `set`, spelt as it would be in its section."""
    section, _, name = key.partition(".")
    if isinstance(value, Mapping) and not name:
        return {inner: _spelt_setting(f"{key}.{inner}", value[inner]) for inner in value}
    model = _SECTIONS.get(section)
    return _spelt(value, key, model.model_fields[name].annotation) if model and name in model.model_fields else value


def _choices(annotation: Any) -> tuple[Any, ...]:
    """The values of a `Literal` annotation, also of an optional one."""
    if get_origin(annotation) is Literal:
        return get_args(annotation)
    return tuple(choice for member in get_args(annotation) for choice in _choices(member))
