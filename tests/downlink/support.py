"""Scenarios with a downlink, and what the tests read off their rounds."""

import numpy as np

import cfemu
from tests.data.support import given

SIZE, PREFIX, SPACING_HZ = 32, 8, 120e3
SYMBOL_S = (SIZE + PREFIX) / (SIZE * SPACING_HZ)
# An AP has the power of a UE, so a link has the same SNR in both directions.
LIMIT_MW = 100
DOWNLINK = {
    "radio.powers": "absolute",
    "radio.subcarriers": SIZE,
    "radio.cyclic_prefix": PREFIX,
    "data.direction": "downlink",
    "data.ap_power_dbm": 20,
}
LOCAL = {"data.split": "local"}
MR = LOCAL | {"data.processing": "mr"}
POOL = {"scheduler.scheme": "master-ap", "scheduler.pilots": 4}
# Pilots are 50 dB stronger than the downlink, so the estimates are all but exact.
CLEAN_DB = 50
CLEAN = {"radio.tx_power_dbm": 20 + CLEAN_DB}

_generator = np.random.default_rng(3)
SNR_DB, TAPS = _generator.uniform(-5, 25, (5, 4)), _generator.integers(2, PREFIX + 1, (5, 4))
SNR_DB[1, 2] = np.nan
# The mask leaves each UE a part of the APs, and it hears the others all the same.
NETWORK = given(SNR_DB, TAPS) | {"scheduler.threshold_dbm": -83, "radio.antennas": 2}


def scenario(*changes):
    return cfemu.Scenario.load({}, DOWNLINK | {key: value for each in changes for key, value in each.items()})


def steps(rounds, *changes):
    with cfemu.Emulator(scenario({"rounds": rounds}, *changes), mode="inprocess") as network:
        return [network.step() for _ in range(rounds)]


def first_step(*changes):
    return steps(1, *changes)[0]


def copies(count, snr_db, taps):
    """So many networks that do not hear each other, and train at once. Each is one more draw of the fading."""
    apart = np.kron(np.where(np.eye(count), 1, np.nan), np.ones(np.shape(snr_db)))
    lengths = np.tile(np.broadcast_to(taps, np.shape(snr_db)), (count, count))
    return given(apart * np.tile(snr_db, (count, count)), lengths) | {"scheduler.symbol_reuse": "colouring"}


def symbols(step):
    """What was meant for the UEs, and what they got. Shapes (K, symbols, N)."""
    ues = range(len(step.ues))
    sent = np.array([step.sent_symbols(ue, direction="downlink") for ue in ues])
    return sent, np.array([step.soft_symbols(ue, direction="downlink") for ue in ues])


def transmitted(step):
    """In time, with 1 for an AP's full power. Shape (L, M, samples)."""
    return np.array([step.transmitted_data(ap) for ap in range(len(step.aps))]) / np.sqrt(LIMIT_MW)


def subcarriers(samples):
    """From shape (..., samples) to (..., symbols, N)."""
    return np.fft.fft(samples.reshape(*samples.shape[:-1], -1, SIZE + PREFIX)[..., PREFIX:], norm="ortho")


def link_powers(step):
    """The column `downlink_power_mw` of `links`, over an AP's limit. Shape (K, L)."""
    shares = np.zeros((len(step.ues), len(step.aps)))
    shares[step.links["ue"], step.links["ap"]] = step.links["downlink_power_mw"] / LIMIT_MW
    return shares


def ap_powers(step):
    return step.aps["downlink_power_mw"].to_numpy() / LIMIT_MW


def sinr_db(step):
    return step.ues["downlink_sinr_db"].to_numpy()


def power(values, axis=None):
    return np.mean(np.abs(values) ** 2, axis=axis)


def standard_error(draws):
    """Of the mean over the first axis."""
    return np.std(draws, axis=0, ddof=1) / np.sqrt(len(draws))
