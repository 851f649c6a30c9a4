"""Turns settings files and `--set` flags into plain values."""

import json
import re
import tomllib
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from pathlib import Path, PurePath
from typing import Any, get_args

from cfemu_shared import limits
from cfemu_shared.errors import InputError
from cfemu_shared.files.keys import FileOptions, Role
from cfemu_shared.files.text import decoded, read_bytes
from cfemu_shared.scenario.extent import TOO_DEEP, require_bounded

_WORDS = {"true": True, "false": False, "null": None}
_KEY_OF_TABLE = re.compile(r"(?<=[{,])\s*(\w+)\s*=\s*")
_TOML_NAME = r"""(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')"""
_DEEP_TOML_KEY = re.compile(rf"(?:^|[\n\[{{,])(?:[ \t]*+{_TOML_NAME}[ \t]*+\.){{{limits.SCENARIO_LEVELS}}}")
_LONGEST_QUOTE = 200
# Under `fronthaul.links`, any other word is a part of a link's name.
_TABLES_IN_LINKS = ("delay_trace", "columns")
_KEYS_IN_LINKS = {"file", "data", *FileOptions.model_fields, *get_args(Role)}


def read_settings_file(path: str | Path) -> dict[str, Any]:
    """The keys and values of a TOML, YAML or JSON file. Keys come as `dotted_key` spells them."""
    path = Path(path)
    _format_of(path)
    return settings_in(read_bytes(path), path)


def is_settings_file(source: Any) -> bool:
    return isinstance(source, PurePath) and source.suffix.lower() in _PARSERS


def read_values(path: Path) -> Any:
    """What a TOML, YAML or JSON file holds, which need not be a table."""
    return _values_in(read_bytes(path), path)


def settings_in(data: bytes, path: PurePath) -> dict[str, Any]:
    """The keys and values in a settings file's bytes. `path` gives the format, and is never opened."""
    values = _values_in(data, path)
    if not isinstance(values, dict):
        raise InputError(f"{path}: must hold a table of keys and values")
    return values


def _values_in(data: bytes, path: PurePath) -> Any:
    suffix = _format_of(path)
    # Text that was pasted from a web page has no-break spaces.
    text = decoded(data, path).replace("\xa0", " ")
    try:
        values = _PARSERS[suffix](text)
        # The rounds of a result may be many. Only YAML could hide a size there, and its reader has seen to that.
        require_bounded(values["scenario"] if is_result(values) else values)
        return _tidy(values)
    except RecursionError:
        raise InputError(f"{path}: {TOO_DEEP}") from None
    except InputError as error:
        raise InputError(f"{path}: {error}", error.problems) from None
    except ValueError as error:
        raise InputError(f"{path}: is not valid {suffix[1:].upper()}: {error}") from None


def is_result(values: Any) -> bool:
    """Whether the values are those of a saved result, which holds its scenario under `scenario`."""
    return isinstance(values, Mapping) and "schema" in values and "scenario" in values


def empty_file_warnings(values: Mapping[str, Any], path: PurePath) -> list[str]:
    """A warning if the file has only blanks and comments: it was most likely not saved, or not meant."""
    advice = "If that is meant, give the preset paper"
    return [] if values else [f"{path} is empty, so it changes none of the defaults. {advice}"]


def parse_settings(settings: Iterable[str]) -> dict[str, Any]:
    """The values of `--set section.key=value` flags, by dotted key. The last flag for a key wins."""
    values = {}
    for setting in settings:
        key, equals, text = setting.partition("=")
        flag = f"--set {setting[:_LONGEST_QUOTE]}{'…' if len(setting) > _LONGEST_QUOTE else ''}"
        if not equals or not key.strip():
            raise InputError(f"{flag}: must be section.key=value, such as radio.snr_db=10")
        try:
            values[dotted_key(key)] = _value(text.strip(), key)
        except RecursionError:
            raise InputError.of_key(key[:_LONGEST_QUOTE], TOO_DEEP) from None
        except ValueError:
            raise InputError(f'{flag}: must be a list such as [1, 2] or a table such as {{file = "x.mat"}}') from None
    require_bounded(values)
    return values


def plain_key(key: object) -> str:
    return str(key).strip().lower()


def dotted_key(key: object, prefix: str = "") -> str:
    """The key in lower case and without blanks around its parts. The names of options and links keep their case.

    `prefix` is where the key stands, such as "scheduler.", and is not part of the answer.
    """
    parts: list[str] = []
    is_option = "options" in prefix.split(".")
    given = str(key).split(".")
    for count, part in enumerate(given, 1):
        is_key = plain_key(part) in (_KEYS_IN_LINKS if count == len(given) else _TABLES_IN_LINKS)
        is_link = not is_key and ".fronthaul.links." in f".{prefix}{'.'.join(parts[:4])}."
        parts.append(part.strip() if is_option or is_link else plain_key(part))
        is_option = is_option or parts[-1] == "options"
    return ".".join(parts)


def _format_of(path: PurePath) -> str:
    suffix = path.suffix.lower()
    if suffix not in _PARSERS:
        raise InputError(f"{path}: a settings file must end in {', '.join(_PARSERS)}")
    return suffix


def _value(text: str, key: str) -> Any:
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    for number in (int, float):
        with suppress(ValueError):
            return number(text.replace("−", "-"))
    if len(text) > 1 and text[0] == text[-1] and text[0] in "'\"":
        return text[1:-1]
    if not text.startswith(("[", "{")):
        return text
    # On a command line a backslash is part of a Windows path, never an escape.
    with suppress(tomllib.TOMLDecodeError):
        return _toml_values("value = " + text.replace("\\", "\\\\"))["value"]
    # Shells strip quotes, and YAML does without them.
    return _yaml(_KEY_OF_TABLE.sub(r" \1: ", text), key)


def _toml(text: str) -> Any:
    try:
        return _toml_values(text)
    except tomllib.TOMLDecodeError as error:
        if "\\" in text:
            raise ValueError(f"{error}. A Windows path needs 'single quotes' or forward slashes") from None
        raise


def _toml_values(text: str) -> dict[str, Any]:
    # The parser's memory grows with the square of a key's parts, so it must not see such a key.
    if _DEEP_TOML_KEY.search(text):
        raise RecursionError
    return tomllib.loads(text)


def _yaml(text: str, key: str = "") -> Any:
    # On use, since most commands read no YAML.
    from cfemu_shared.files.yaml_text import yaml_values

    return yaml_values(text, key)


def _json(text: str) -> Any:
    return json.loads(text, object_pairs_hook=_without_repeats)


def _without_repeats(pairs: Iterable[tuple[Any, Any]]) -> dict[str, Any]:
    values = {}
    for key, value in pairs:
        if key in values:
            raise ValueError(f"the key {key!r} is given twice. Keep one")
        values[key] = value
    return values


def _tidy(value: Any, prefix: str = "") -> Any:
    if isinstance(value, dict):
        spelt = [(dotted_key(key, prefix), inner) for key, inner in value.items()]
        return _without_repeats((key, _tidy(inner, f"{prefix}{key}.")) for key, inner in spelt)
    if isinstance(value, list) and value and isinstance(value[0], dict):
        return [_tidy(inner, prefix) for inner in value]
    return value


_PARSERS: dict[str, Callable[[str], Any]] = {".toml": _toml, ".yaml": _yaml, ".yml": _yaml, ".json": _json}
