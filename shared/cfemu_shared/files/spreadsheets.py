"""Tables as CSV that a spreadsheet opens safely. A long table can be written in pieces."""

import codecs
from collections.abc import Collection, Iterable
from itertools import product
from typing import Any

import pandas as pd

# A table without rows still has these columns, so that a script can select them.
LEAST_COLUMNS = {
    "links": ["ue", "ap", "taps", "offset", "mse", "state", "working"],
    "ues": ["ue", "connectivity"],
    "aps": ["ap", "cut_off"],
    "fronthaul_links": ["node", "direction", "load", "queue_max_ms", "dropped", "to", "offered_mbps", "down"],
}

_FORMULA_STARTS = ("=", "+", "-", "@")
_DOWNLINK = """
    throughput_mbps throughput_min_mbps shannon_mbps ues_capped sinr_db ber evm offered_bps mean_bps load_max
    packets_on_time packets_late packets_early packets_lost reports_missing packet_delay_max_ms missed_by_outage
    missed_by_loss missed_by_propagation missed_by_queue missed_by_jitter missed_by_early delay_max_ms cause link
"""
# Programs read the files by position. So each new column is listed here, and goes behind all older ones.
_APPENDED = (
    *("shannon_mbps", "ues_capped", "aps_cut_off", "fronthaul_load_max", "data_mean_bps", "packet_delay_max_ms"),
    *("missed_by_outage", "missed_by_loss", "missed_by_propagation", "missed_by_queue", "missed_by_jitter"),
    *("se_uplink_min", "se_downlink_min", "power_bits", "power_header_bits", "stale_powers", "power_unconverged"),
    *("tx_power_mw", "downlink_power_mw", "tx_power_avg_mw", "throughput_min_mbps"),
    *(f"downlink_{name}" for name in _DOWNLINK.split()),
    *("throughput_mbps_p5_pooled", "downlink_throughput_mbps_p5_pooled"),
)
# In a sweep, a metric brings these columns with it.
_SUFFIXES = ("", "_ci95", "_heavy_tail")
_PLACES = {name + suffix: place for place, (name, suffix) in enumerate(product(_APPENDED, _SUFFIXES))}


def csv_text(frame: pd.DataFrame, header: bool = True, last: Collection[str] = ()) -> str:
    """A table as CSV. Floats keep every digit, null is empty, and text like a formula gets a leading `'`.

    The columns `last`, which only an option adds, go behind all others.
    """
    order = sorted(frame.columns, key=lambda name: len(_PLACES) if name in last else _PLACES.get(name, -1))
    safe = frame[order].rename(columns=_no_formula)
    for index, dtype in enumerate(safe.dtypes):
        if not pd.api.types.is_numeric_dtype(dtype):
            # As objects, or pandas would turn the integers of a mixed column into floats.
            safe.isetitem(index, pd.array([_no_formula(cell) for cell in safe.iloc[:, index]], dtype=object))
    return safe.to_csv(index=False, header=header, lineterminator="\r\n")


def csv_start(texts: Iterable[str]) -> bytes:
    """The first bytes of a file that holds `texts`.

    Excel needs a byte-order mark to see UTF-8, but it trips simpler readers, so plain ASCII goes without.
    """
    return b"" if all(text.isascii() for text in texts) else codecs.BOM_UTF8


def csv_bytes(text: str) -> bytes:
    return text.encode(errors="backslashreplace")


def _no_formula(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(_FORMULA_STARTS) else cell
