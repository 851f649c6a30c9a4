"""The `[network]` and `[mobility]` sections."""

import math
from collections import Counter
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from cfemu_shared import limits
from cfemu_shared.scenario.paths import PathMatrix
from cfemu_shared.scenario.section import Section, broken_rule

LEAST_DBM, MOST_DBM = -400, 100
MOST_K_DB = 100

Coordinate = Annotated[float, Field(ge=-1e8, le=1e8)]
Position = Annotated[list[Coordinate], Field(min_length=2, max_length=3)]
Positions = Annotated[list[Position], Field(min_length=1, fail_fast=True)]
PowerRow = Annotated[
    list[Annotated[float, Field(ge=LEAST_DBM, le=MOST_DBM)] | None], Field(min_length=1, fail_fast=True)
]
TapRow = Annotated[list[Annotated[int, Field(ge=0, le=10**6)] | None], Field(min_length=1, fail_fast=True)]
KFactorDb = Annotated[float, Field(ge=-MOST_K_DB, le=MOST_K_DB)]
KFactorRow = Annotated[list[KFactorDb | None], Field(min_length=1, fail_fast=True)]
KFactorMatrix = Annotated[list[KFactorRow], Field(min_length=1, fail_fast=True)]
Names = list[Annotated[str, Field(min_length=1, max_length=200)]]
TraceRow = Annotated[list[Annotated[float, Field(ge=-1e10, le=1e10)]], Field(min_length=4, max_length=5)]

_NUMBER_MATRICES = ("rician_k_db", "rx_power_dbm", "taps")
_MATRICES = (*_NUMBER_MATRICES, "paths")


def _refuse_path(value: Any) -> Any:
    if isinstance(value, str):
        raise ValueError("must be given inline here: a service never opens a file path")
    return value


def _sizes(values: dict[str, Any], node: str) -> dict[str, int]:
    """How many UEs or APs (`node` is "ue" or "ap") each list or matrix in `values` describes."""
    sizes = {}
    for key in (*_MATRICES, f"{node}_positions", f"{node}_names"):
        value: Any = values.get(key)
        if key in _MATRICES and node == "ap":
            value = value[0] if _is_filled(value) else None
        if _is_filled(value):
            sizes[key] = len(value)
    return sizes


def _is_filled(value: Any) -> bool:
    return (isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0) and len(value) > 0


class Network(Section):
    """Where the nodes are, or what was measured between them."""

    aps: int = Field(75, ge=1, le=limits.APS, description="L, the number of APs. Lists and matrices set it.")
    ues: int = Field(100, ge=1, le=limits.UES, description="K, the number of UEs. Lists and matrices set it.")
    area_m: float = Field(
        100,
        gt=0,
        le=1e7,
        description="Side of the square that nodes are dropped in and move in. "
        "If a given or traced position lies outside it, the box around them, at least this wide, takes its place.",
    )
    wrap_around: bool = Field(
        False, description="Joins the opposite edges of the square, so that no node is at the rim of the network."
    )
    ap_height_m: float = Field(0, ge=0, le=1e5, description="Height of the APs, unless ap_positions has heights.")
    ap_positions: Positions | None = Field(None, description="A row [x, y] or [x, y, z] per AP, in metres.")
    ue_positions: Positions | None = Field(None, description="A row [x, y] or [x, y, z] per UE, in metres.")
    rx_power_dbm: list[PowerRow] | None = Field(
        None,
        min_length=1,
        fail_fast=True,
        description="K×L received powers, in place of path loss and shadowing. An empty cell is no link.",
    )
    rx_power_for_tx_dbm: float | None = Field(
        None,
        ge=-100,
        le=100,
        description="Written by loading path_loss_db: the transmit power that rx_power_dbm holds for, "
        "so that both can follow radio.tx_power_dbm.",
    )
    taps: list[TapRow] | None = Field(
        None,
        min_length=1,
        fail_fast=True,
        description="K×L channel lengths G, in place of random ones. An empty cell or 0 is no link.",
    )
    paths: PathMatrix | None = Field(
        None,
        description="Ray-traced paths, which set the powers, the antennas and each G. Inline, K×L lists of paths, "
        "each [delay_s, re, im, …] with a gain for each antenna.",
    )
    rician_k_db: KFactorDb | Literal["distance"] | KFactorMatrix | None = Field(
        None,
        description="[Rician fading](radio.md#rician-fading): the power of a link's direct path over that of the rest. "
        "A number, `distance` for 13 − 0.03·d/m, or K×L values, where an empty cell is no direct path.",
    )
    ap_names: Names | None = Field(None, description="A name per AP, carried into the results.")
    ue_names: Names | None = Field(None, description="A name per UE, carried into the results.")

    _inline = field_validator("ap_positions", "ue_positions", "rx_power_dbm", "taps", "paths", mode="before")(
        _refuse_path
    )

    @field_validator("rician_k_db", mode="before")
    @classmethod
    def _number_or_distance(cls, value: Any) -> Any:
        if isinstance(value, str) and value != "distance":
            try:
                value = float(value)
            except ValueError:
                raise ValueError(f'must be a number, "distance" or a K×L matrix, not {value[:60]!r}') from None
        return None if isinstance(value, float) and value == -math.inf else value

    @field_validator(*_NUMBER_MATRICES, mode="before")
    @classmethod
    def _empty_cells(cls, rows: Any) -> Any:
        """Reads NaN and −inf as empty cells, since TOML and NumPy have no null."""
        if not _is_filled(rows):
            return rows
        return [
            [None if isinstance(v, float) and not v > -math.inf else v for v in row] if _is_filled(row) else row
            for row in rows
        ]

    @model_validator(mode="before")
    @classmethod
    def _sizes_from_data(cls, values: Any) -> Any:
        if not isinstance(values, dict):
            return values
        implied = {f"{node}s": size for node in ("ue", "ap") for size in _sizes(values, node).values()}
        return implied | values

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for key in _MATRICES:
            rows = getattr(self, key)
            for index, row in enumerate(rows if isinstance(rows, list) else []):
                if len(row) != len(rows[0]):
                    raise broken_rule(key, f"row {index} has {len(row)} cells, but row 0 has {len(rows[0])}")
        for node, count in (("ue", self.ues), ("ap", self.aps)):
            sizes = _sizes(self.__dict__, node)
            if any(size != count for size in sizes.values()):
                blamed = next(key for key, size in sizes.items() if size != count)
                other = next((key for key, size in sizes.items() if size == count), f"{node}s")
                raise broken_rule(
                    blamed,
                    f"has {sizes[blamed]} {node.upper()}s, but network.{other} has {count}. "
                    "A matrix has a row per UE and a column per AP",
                )
            for name, uses in Counter(getattr(self, f"{node}_names") or []).items():
                if uses > 1:
                    raise broken_rule(f"{node}_names", f"has the name {name!r} {uses} times")
            if len({len(row) for row in getattr(self, f"{node}_positions") or []}) > 1:
                raise broken_rule(f"{node}_positions", "needs a height in every row or in none")
        for key in _NUMBER_MATRICES if self.paths else ():
            if getattr(self, key) is not None:
                what = "hold any direct path" if key == "rician_k_db" else "set the powers and G"
                raise broken_rule(key, f"cannot be given together with network.paths, which {what}")
        if self.ues * self.aps > limits.UES_TIMES_APS:
            raise broken_rule("ues", f"ues × aps must be at most {limits.UES_TIMES_APS:,}")
        return self

    @property
    def powers_key(self) -> str | None:
        """The key that gives the received powers, if no model of path loss does."""
        return next((f"network.{key}" for key in ("rx_power_dbm", "paths") if getattr(self, key)), None)

    @property
    def is_rician(self) -> bool:
        return self.rician_k_db is not None

    @property
    def non_gaussian_key(self) -> str | None:
        """The key that gives paths a fixed strength, so that the fading is not Gaussian."""
        return next((f"network.{key}" for key in ("paths", "rician_k_db") if getattr(self, key) is not None), None)

    def at_tx_power(self, tx_power_dbm: float) -> Self:
        """This network, with the received powers that the same losses give at another transmit power."""
        old_dbm = self.rx_power_for_tx_dbm
        if self.rx_power_dbm is None or old_dbm is None or old_dbm == tx_power_dbm:
            return self
        # By way of the loss, which gives the very bits that loading the losses anew would.
        rows = [[None if dbm is None else tx_power_dbm - (old_dbm - dbm) for dbm in row] for row in self.rx_power_dbm]
        if not all(dbm is None or LEAST_DBM <= dbm <= MOST_DBM for row in rows for dbm in row):
            raise broken_rule(
                "radio.tx_power_dbm", f"takes a received power out of the range {LEAST_DBM} … {MOST_DBM} dBm"
            )
        return self.model_copy(update={"rx_power_dbm": rows, "rx_power_for_tx_dbm": tx_power_dbm})


class Mobility(Section):
    """Moving UEs. Rounds are then steps of one evolving network, and UEs keep their grants."""

    speed_mps: float = Field(1.5, ge=0, le=1000, description="Speed of every UE between random waypoints.")
    start: Literal["uniform", "stationary"] = Field(
        "uniform",
        description="Random waypoints draw UEs towards the centre. `stationary` starts them as they are "
        "spread in the long run, so that nothing drifts.",
    )
    trace: list[TraceRow] | None = Field(
        None,
        min_length=1,
        fail_fast=True,
        description="Rows [time_s, ue, x, y] or [time_s, ue, x, y, z], in place of random waypoints. "
        "UEs move in straight lines between their rows, and a UE without rows stands still.",
    )
    outside_trace: Literal["up", "down"] = Field(
        "up",
        description="The state of a traced UE before its first row and after its last. `up` has it stand at that "
        "row and be served. `down` switches it off as an event does, for vehicles that come and go.",
    )
    shadowing_distance_m: float = Field(
        13, gt=0, description="Path length over which the correlation of shadowing falls to 1/e."
    )
    shadowing_step_m: float = Field(
        1,
        ge=1e-3,
        description="Shadowing is drawn this often along a path, and interpolated in between. "
        "It is a mean over many wavelengths, so it cannot jump within centimetres.",
    )
    tap_change_distance_m: float = Field(
        50, gt=0, description="Mean path length between two chances for a link to gain or lose a tap."
    )

    _inline = field_validator("trace", mode="before")(_refuse_path)

    @field_validator("trace")
    @classmethod
    def _one_place_at_a_time(cls, rows: list[list[float]] | None) -> list[list[float]] | None:
        seen = set()
        for index, row in enumerate(rows or []):
            time_s, ue = row[:2]
            if rows and len(row) != len(rows[0]):
                raise ValueError("needs a height in every row or in none")
            if ue < 0 or ue != int(ue):
                raise ValueError(f"row {index}: the UE must be an index from 0, not {ue:g}")
            if (time_s, ue) in seen:
                raise ValueError(f"row {index}: UE {ue:g} already has a position at {time_s:g} s")
            seen.add((time_s, ue))
        return rows
