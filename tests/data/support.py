"""Scenarios with data, and what the tests read off them."""

import numpy as np

import cfemu
from cfemu.inprocess import records

SMALL = {"network": {"aps": 6, "ues": 7, "area_m": 45}, "radio": {"powers": "absolute"}, "data": {}}
SYMBOL_S = 80 / (64 * 120e3)
NOISE_DBM = -90
PER_UE = ("ber", "evm", "sinr_db", "throughput_mbps")


def scenario(*changes):
    return cfemu.Scenario.load(SMALL, {key: value for each in changes for key, value in each.items()})


def first_round(*changes):
    return next(records(scenario(*changes)))


def figures(record):
    """Shape (figures, K)."""
    return np.array([record.group("ues")[name] for name in PER_UE])


def given(snr_db, taps):
    """A network with these K×L mean powers over the noise, in which NaN is no link."""
    powers = [[None if np.isnan(value) else NOISE_DBM + value for value in row] for row in np.asarray(snr_db, float)]
    ues, aps = np.shape(snr_db)
    return {
        "network.ues": ues,
        "network.aps": aps,
        "network.area_m": 100,
        "network.rx_power_dbm": powers,
        "network.taps": np.broadcast_to(taps, (ues, aps)).tolist(),
        "radio.noise_dbm": NOISE_DBM,
        "scheduler.threshold_dbm": NOISE_DBM - 20,
    }
