"""Small networks whose packets have round sizes, and what the tests read off their runs."""

import json

import numpy as np

import cfemu
from cfemu.inprocess import records
from cfemu_cpu.instruments.record import Capture
from cfemu_cpu.instruments.trace import trace_text
from tests.data.support import SYMBOL_S, given, scenario

# 64 values of twice 5 bits, a scale of 4 bytes, and a header of 30.
PACKET_BITS = 912
SYMBOL_MS = 1e3 * SYMBOL_S
PEAK_MBPS = PACKET_BITS / SYMBOL_S / 1e6
FIVE_BITS = {"data.split": "7.2", "data.quantiser": "uniform", "data.bits": 5}
FATES = ("packets_on_time", "packets_late", "packets_lost")


def loaded(aps, *changes):
    """APs without positions, each with its own UE and training slot. A block has 200 − `aps` data symbols."""
    return scenario(given(np.where(np.eye(aps), 20, np.nan), 3), FIVE_BITS, *changes)


def result(aps, *changes):
    return cfemu.run(loaded(aps, *changes), mode="inprocess", links=True)


def first_entry(aps, *changes):
    return result(aps, *changes)["rounds"][0]


def column(entry, name):
    return [row[name] for row in entry["aps"]]


def link_row(entry, node, direction="up"):
    (row,) = (row for row in entry["fronthaul_links"] if (row["node"], row["direction"]) == (node, direction))
    return row


def trace(aps, *changes):
    whole = loaded(aps, *changes)
    return [json.loads(line) for line in "".join(trace_text(records(whole, Capture(trace=True)), whole)).splitlines()]


def sending_ms(rate_mbps):
    return PACKET_BITS / rate_mbps / 1e3
