"""The rounds of a result as tables."""

from typing import Any

import pandas as pd

Frames = dict[str, pd.DataFrame]

# A table without rows still has these columns, so that a script can select them.
_LEAST_COLUMNS = {
    "links": ["ue", "ap", "taps", "offset", "mse", "state", "working"],
    "ues": ["ue", "connectivity"],
}


def result_frames(rounds: list[dict[str, Any]]) -> Frames:
    """The table `rounds`, and also `links` and `ues` if the result has their rows."""
    rows = [
        {"round": entry["round"]} | entry["metrics"] | {f"wire_{name}": value for name, value in entry["wire"].items()}
        for entry in rounds
    ]
    frames = {"rounds": _frame(rows, ["round"])}
    for name, columns in _LEAST_COLUMNS.items():
        if rounds and name in rounds[0]:
            rows = [{"round": entry["round"]} | row for entry in rounds for row in entry[name]]
            frames[name] = _frame(rows, ["round", *columns])
    return frames


def rows_frame(name: str, table: list[dict[str, Any]] | dict[str, Any]) -> pd.DataFrame:
    """The `links` or `ues` of one round, from its rows or its columns."""
    return _frame(table, _LEAST_COLUMNS[name])


def _frame(table: list[dict[str, Any]] | dict[str, Any], columns_if_empty: list[str]) -> pd.DataFrame:
    frame = pd.DataFrame(table) if table else pd.DataFrame(columns=columns_if_empty)
    # A column of nothing but null would otherwise not count as numbers.
    nulls = [name for name, kind in frame.dtypes.items() if kind.kind == "O" and frame[name].isna().all()]
    return frame.astype(dict.fromkeys(nulls, float)) if nulls else frame
