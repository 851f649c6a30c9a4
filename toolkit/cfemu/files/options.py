"""What a key says of its file: where that is, and how to read it."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from cfemu_shared.errors import InputError
from cfemu_shared.files.keys import DELAYS, PATH_LOSS, PATHS, RICIAN_K, RX_POWER, TAPS, TRACE, FileOptions, is_path
from cfemu_shared.files.text import users_path
from cfemu_shared.problems import input_error
from cfemu_shared.scenario.fronthaul import LINKS_KEY

MATRICES = (RX_POWER, PATH_LOSS, TAPS, RICIAN_K)
_PLACES = ("network.ap_positions", "network.ue_positions", TRACE)
_OF_TABLES = ("sheet", "encoding", "delimiter", "decimal", "skip_rows", "columns", "ignore")
# The options and the units that only some keys have.
_KEYS_OF_OPTION = {
    **dict.fromkeys(["layout", "header", "labels", "no_link"], MATRICES),
    **dict.fromkeys(_OF_TABLES, (*MATRICES, *_PLACES, LINKS_KEY, DELAYS)),
    "offset_db": (RX_POWER, PATH_LOSS, PATHS, RICIAN_K),
    "coordinates": _PLACES,
    "time_unit": (TRACE, PATHS, DELAYS),
}
_KEYS_OF_UNIT = {"dbm": (RX_POWER,), "mw": (RX_POWER,), "w": (RX_POWER,), "db": (PATH_LOSS, RICIAN_K)}


@contextmanager
def blame(key: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        if error.problems:
            raise  # It already names a key of the scenario.
        raise InputError.of_key(key, str(error)) from None


def anchored(value: Any, folder: Path) -> Any:
    """A file's name, or a copy of its table of options, with a path that counts from `folder`."""
    if isinstance(value, dict) and isinstance(value.get("file"), str):
        return value | {"file": anchored(value["file"], folder)}
    # A scenario written on Windows also works elsewhere.
    return folder / users_path(value.replace("\\", "/")) if isinstance(value, str) else value


def source_and_options(key: str, value: Any) -> tuple[Any, FileOptions]:
    """The path, array or data frame that `value` gives, and the options that stand beside it."""
    settings = dict(value) if isinstance(value, dict) else {"file": value}
    sources = [settings.pop(name) for name in ("file", "data") if name in settings]
    if key == PATHS and not sources:
        # The arrays themselves, such as an opened .npz file.
        sources.append({name: settings.pop(name) for name in list(settings) if name not in FileOptions.model_fields})
    if len(sources) != 1:
        raise InputError('needs one file for its options, as in {file = "power.csv", transpose = true}')
    return Path(sources[0]) if is_path(sources[0]) else sources[0], _options(key, settings)


def _options(key: str, settings: dict[str, Any]) -> FileOptions:
    # Loading strips all text, which leaves nothing of a space or a tab.
    if settings.get("delimiter") == "":
        settings["delimiter"] = " "
    try:
        options = FileOptions.model_validate(settings)
    except ValidationError as error:
        raise InputError(f"option {input_error(error.errors(), FileOptions)}") from None
    for name in options.given:
        if key not in _KEYS_OF_OPTION.get(name, [key]):
            raise InputError(f"the option {name} does not apply to this key. Remove it")
    if options.unit and key not in _KEYS_OF_UNIT.get(options.unit, _PLACES):
        raise InputError(f"the option unit cannot be {options.unit!r} for this key")
    return options
