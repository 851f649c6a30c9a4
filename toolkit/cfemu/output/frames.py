"""The rounds of a result as tables."""

from typing import Any

import pandas as pd

from cfemu_shared.files.spreadsheets import LEAST_COLUMNS

Frames = dict[str, pd.DataFrame]

# These stay text where every cell is null.
_TEXT_COLUMNS = ("cause", "link", "downlink_cause", "downlink_link")


def result_frames(rounds: list[dict[str, Any]]) -> Frames:
    """The table `rounds`, and each other table of which the result has the rows."""
    rows = [
        {"round": entry["round"]} | entry["metrics"] | {f"wire_{name}": value for name, value in entry["wire"].items()}
        for entry in rounds
    ]
    frames = {"rounds": _frame(rows, ["round"])}
    for name, columns in LEAST_COLUMNS.items():
        rows = [{"round": entry["round"]} | row for entry in rounds for row in entry.get(name, ())]
        # A round may have no links. Other tables are empty only in the rounds of an older release.
        if rows or (name == "links" and rounds and name in rounds[0]):
            frames[name] = _frame(rows, ["round", *columns])
    return frames


def rows_frame(name: str, table: list[dict[str, Any]] | dict[str, Any]) -> pd.DataFrame:
    """A table of one round, from its rows or its columns."""
    return _frame(table, LEAST_COLUMNS[name])


def busier_directions(links: pd.DataFrame) -> pd.DataFrame:
    """Of the two rows that each fronthaul link has in one round, that with more traffic. The links keep their order."""
    return links.loc[links.groupby("node", sort=False)["offered_mbps"].idxmax()]


def _frame(table: list[dict[str, Any]] | dict[str, Any], columns_if_empty: list[str]) -> pd.DataFrame:
    frame = pd.DataFrame(table) if table else pd.DataFrame(columns=columns_if_empty)
    # A column of nothing but null would otherwise not count as numbers.
    nulls = [name for name, kind in frame.dtypes.items() if kind.kind == "O" and frame[name].isna().all()]
    kinds = dict.fromkeys(nulls, "float") | {name: "string" for name in _TEXT_COLUMNS if name in frame}
    return frame.astype(kinds) if kinds else frame
