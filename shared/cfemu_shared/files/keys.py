"""The scenario keys that take a file, and the options of such a file."""

import os
import re
from collections.abc import Iterator
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, StrictInt, field_validator

from cfemu_shared.truth_values import no_truth_value

Node = Literal["ue", "ap"]
_OfNodes = Literal["name", "x", "y", "z", "latitude", "longitude", "time", "date", "ue", "ap", "value"]
_OfLinks = Literal[
    "node", "to", "rate_mbps", "delay_ms", "jitter_ms", "loss", "burst_length", "buffer_kb", "background_mbps"
]
Role = Literal[_OfNodes, _OfLinks, "delay_trace"]

RX_POWER = "network.rx_power_dbm"
PATH_LOSS = "network.path_loss_db"
TAPS = "network.taps"
PATHS = "network.paths"
RICIAN_K = "network.rician_k_db"
TRACE = "mobility.trace"
# It stands for the `delay_trace` of any link.
DELAYS = "fronthaul.trunk.delay_trace"

# The nodes that each key describes. The first key with names sets the order of the nodes.
DATA_KEYS: dict[str, tuple[Node, ...]] = {
    RX_POWER: ("ue", "ap"),
    PATH_LOSS: ("ue", "ap"),
    TAPS: ("ue", "ap"),
    PATHS: ("ue", "ap"),
    "network.ap_positions": ("ap",),
    "network.ue_positions": ("ue",),
    TRACE: ("ue",),
    # Last, so that the nodes keep their order when a file takes the place of one K-factor for all.
    RICIAN_K: ("ue", "ap"),
}
# A folder, or an ending such as ".csv". The ".5" of a number is none, nor is its ".e-1".
_OF_A_FILE_NAME = re.compile(r"[/\\]|\.(?![eE][-+]?\d+$)[^\W\d]")


class FileOptions(BaseModel):
    """How to read a file. In place of a file name, a key takes a table with `file` and any of these options."""

    model_config = ConfigDict(extra="forbid", frozen=True, coerce_numbers_to_str=True)

    sheet: str | None = Field(None, description="The sheet of a workbook that has several.")
    variable: str | None = Field(
        None, description="The array of a `.mat` or `.npz` file that has several. `s.P` is a struct's field."
    )
    index: int | None = Field(None, ge=0, description="Which slice of an array's last axis, from 0.")
    encoding: str | None = Field(None, description="The text encoding, such as `cp1250`. Detected if not set.")
    delimiter: str | None = Field(
        None, min_length=1, max_length=1, description="A text file's cell separator. Detected if not set."
    )
    decimal: Literal[".", ","] | None = Field(None, description="The decimal mark. Detected if not set.")
    skip_rows: int = Field(0, ge=0, description="Rows to ignore at the top of a text file or a sheet.")
    transpose: bool | None = Field(None, description="Swaps rows and columns, as for a matrix with a row per AP.")
    columns: dict[Role, str] = Field(
        {}, description='The heading of a column, by its role, such as `{name = "Site", z = "Mast"}`.'
    )
    ignore: list[StrictInt | str] | None = Field(
        None,
        description='Columns to leave out: headings, patterns such as `"*_x"`, or numbers from 1. '
        "One needs no list. `[]` confirms that all columns belong.",
    )
    coordinates: Literal["metres", "lat-lon", "lon-lat"] | None = Field(
        None, description="What the x and y columns of positions or a trace hold."
    )
    layout: Literal["wide", "long"] | None = Field(
        None, description="A matrix has a cell per link (`wide`) or a row per link (`long`)."
    )
    header: bool | None = Field(None, description="The first row of a wide matrix holds names.")
    labels: bool | None = Field(None, description="The first column of a wide matrix holds names.")
    unit: Literal["dbm", "mw", "w", "db", "m", "km", "cm", "mm", "ft"] | None = Field(
        None, description="The unit of powers, losses, K-factors or coordinates. Values are then taken on trust."
    )
    time_unit: Literal["s", "ms", "us", "ns", "min", "h", "days"] | None = Field(
        None, description="The unit of a trace's times, if they are numbers, or of the delays of paths or a link."
    )
    offset_db: float = Field(
        0, ge=-400, le=400, description="Added to every power, loss, path or K-factor, as for gains over the noise."
    )
    no_link: list[float] = Field(
        [], description="Numbers that stand for no link, such as 0 or −999, as the file has them. One needs no list."
    )

    _numbers = field_validator("index", "skip_rows", "offset_db", "no_link", mode="before")(no_truth_value)

    @field_validator("ignore", mode="before")
    @classmethod
    def _one_or_many(cls, value: Any) -> Any:
        return [value] if isinstance(value, str | int) else value

    @field_validator("no_link", mode="before")
    @classmethod
    def _none_one_or_many(cls, value: Any) -> Any:
        return [] if value is None else value if isinstance(value, list | tuple) else [value]

    @field_validator("coordinates", "layout", "unit", "time_unit", mode="before")
    @classmethod
    def _any_case(cls, value: Any) -> Any:
        return value.strip().lower() if isinstance(value, str) else value

    @property
    def given(self) -> list[str]:
        """The names of the options that differ from their defaults."""
        return list(self.model_dump(exclude_defaults=True))


def is_path(value: Any) -> bool:
    return isinstance(value, str | os.PathLike)


def is_one_for_all(key: str, value: Any) -> bool:
    """Whether `value` is one K-factor or one word for all links, and so is no file and describes no nodes.

    Any text that does not look like a file's name counts, so that a mistyped "distance" is refused as a word.
    """
    if key != RICIAN_K:
        return False
    if isinstance(value, str):
        return not _OF_A_FILE_NAME.search(value)
    return isinstance(value, int | float) or getattr(value, "ndim", None) == 0


def given_data(values: dict[str, Any]) -> Iterator[tuple[str, dict[str, Any], str]]:
    """Each key for which `values` have data on the nodes: the dotted key, its section and its name there."""
    for key in DATA_KEYS:
        section, _, name = key.partition(".")
        value = values[section].get(name) if isinstance(values.get(section), dict) else None
        if value is not None and not is_one_for_all(key, value):
            yield key, values[section], name
