"""The rounds of a result as tables."""

from typing import Any

import pandas as pd

Frames = dict[str, pd.DataFrame]

# A table without rows still has these columns, so that a script can select them.
_LEAST_COLUMNS = {
    "links": ["round", "ue", "ap", "taps", "offset", "mse", "state", "working"],
    "ues": ["round", "ue", "connectivity"],
}


def result_frames(rounds: list[dict[str, Any]]) -> Frames:
    """`rounds`, and also `links` and `ues` if the result has their rows."""
    rows = [
        {"round": entry["round"]} | entry["metrics"] | {f"wire_{name}": value for name, value in entry["wire"].items()}
        for entry in rounds
    ]
    frames = {"rounds": _frame(rows, ["round"])}
    for name, columns in _LEAST_COLUMNS.items():
        if rounds and name in rounds[0]:
            frames[name] = _frame([{"round": entry["round"]} | row for entry in rounds for row in entry[name]], columns)
    return frames


def _frame(rows: list[dict[str, Any]], columns_if_empty: list[str]) -> pd.DataFrame:
    frame = pd.DataFrame(rows) if rows else pd.DataFrame(columns=columns_if_empty)
    # A column of nothing but null would otherwise not count as numbers.
    return frame.astype({name: float for name in frame.columns if frame[name].isna().all()})
