"""Turns settings files and `--set` flags into plain values."""

import json
import re
import tomllib
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path, PurePath
from typing import Any

from cfemu_shared.errors import InputError
from cfemu_shared.files.text import decoded, read_bytes

OPTIONS = "scheduler.options"

_WORDS = {"true": True, "false": False, "null": None}
_KEY_OF_TABLE = re.compile(r"(?<=[{,])\s*(\w+)\s*=\s*")


def read_settings_file(path: str | Path) -> dict[str, Any]:
    """The keys and values of a TOML, YAML or JSON file. Keys come as `dotted_key` spells them."""
    path = Path(path)
    _format_of(path)
    return settings_in(read_bytes(path), path)


def settings_in(data: bytes, path: PurePath) -> dict[str, Any]:
    """As `read_settings_file`, of a file's bytes. `path` gives the format, and is never opened."""
    suffix = _format_of(path)
    # Text that was pasted from a web page has no-break spaces.
    text = decoded(data, path).replace("\xa0", " ")
    try:
        values = _tidy(_PARSERS[suffix](text))
    except RecursionError:
        raise InputError(f"{path}: is nested too deeply") from None
    except ValueError as error:
        raise InputError(f"{path}: is not valid {suffix[1:].upper()}: {error}") from None
    if not isinstance(values, dict):
        raise InputError(f"{path}: must hold a table of keys and values")
    return values


def parse_settings(settings: Iterable[str]) -> dict[str, Any]:
    """The values of `--set section.key=value` flags, by dotted key. The last flag for a key wins."""
    values = {}
    for setting in settings:
        key, equals, text = setting.partition("=")
        if not equals or not key.strip():
            raise InputError(f"--set {setting}: must be section.key=value, such as radio.snr_db=10")
        try:
            values[dotted_key(key)] = _value(text.strip())
        except (ValueError, RecursionError):
            raise InputError(
                f'--set {setting}: must be a list such as [1, 2] or a table such as {{file = "x.mat"}}'
            ) from None
    return values


def plain_key(key: object) -> str:
    return str(key).strip().lower()


def dotted_key(key: object, prefix: str = "") -> str:
    """Each part as `plain_key`, but for the names of a scheme's options, which keep their case.

    `prefix` is where the key stands, such as "scheduler.", and is not part of the answer.
    """
    parts: list[str] = []
    for part in str(key).split("."):
        is_option = f".{OPTIONS}." in f".{prefix}{'.'.join(parts)}."
        parts.append(part.strip() if is_option else plain_key(part))
    return ".".join(parts)


def _format_of(path: PurePath) -> str:
    suffix = path.suffix.lower()
    if suffix not in _PARSERS:
        raise InputError(f"{path}: a settings file must end in {', '.join(_PARSERS)}")
    return suffix


def _value(text: str) -> Any:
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
        return tomllib.loads("value = " + text.replace("\\", "\\\\"))["value"]
    # Shells strip quotes, and YAML does without them.
    return _yaml(_KEY_OF_TABLE.sub(r" \1: ", text))


def _toml(text: str) -> Any:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        if "\\" in text:
            raise ValueError(f"{error}. A Windows path needs 'single quotes' or forward slashes") from None
        raise


def _yaml(text: str) -> Any:
    # YAML 1.2, where 2.4e9 is a number and `no` is text.
    from ruamel.yaml import YAML
    from ruamel.yaml.error import YAMLError

    try:
        documents = [d for d in YAML(typ="safe", pure=True).load_all(text) if d is not None]
    except YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        place = f" (at line {mark.line + 1}, column {mark.column + 1})" if mark else ""
        raise ValueError(f"{getattr(error, 'problem', error)}{place}") from None
    except (TypeError, LookupError, AssertionError) as error:
        # The parser lets these out for a table used as a key, a wrong tag and an unknown version.
        raise ValueError(f"a key, tag or directive cannot be read ({error})") from None
    if len(documents) > 1:
        raise ValueError("it has several documents. Keep one")
    return documents[0] if documents else {}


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
