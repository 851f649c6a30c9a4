"""The three-slope path loss, against its equation in Ngo et al., "Cell-Free Massive MIMO Versus Small Cells"."""

import numpy as np
import pytest

import cfemu
from cfemu_shared.world.drop import Site

DISTANCE_M = np.array([0, 4, 10, 23, 50, 51, 300, 500])
# The authors' program has this constant at 1.9 GHz.
HATA_DB = 140.7151


def losses_db(changes, drops=1):
    network = {"network.ap_positions": [[0, 0]], "network.ue_positions": [[0, float(d)] for d in DISTANCE_M]}
    site = Site(cfemu.Scenario.load("ngo", network | changes))
    return np.array([20 - site.drop(index).rx_power_dbm[:, 0] for index in range(drops)])


def published_db(d0_km=0.01, d1_km=0.05):
    near = HATA_DB + 15 * np.log10(d1_km) + 20 * np.log10(np.maximum(DISTANCE_M / 1000, d0_km))
    return np.where(d1_km < DISTANCE_M / 1000, HATA_DB + 35 * np.log10(np.maximum(DISTANCE_M, 1) / 1000), near)


def test_the_three_slopes():
    calm = {"radio.shadowing_db": 0}
    assert losses_db(calm)[0] == pytest.approx(published_db(), abs=1e-4)
    assert losses_db(calm | {"radio.breakpoints_m": [5, 100]})[0] == pytest.approx(published_db(0.005, 0.1), abs=1e-4)
    # That of the preset `book` is for 1 m, and would be 51 dB too low at the first break.
    assert losses_db(calm | {"radio.reference_loss_db": 30.5})[0] == pytest.approx(published_db(), abs=1e-4)


def test_shadowing_begins_beyond_the_second_break():
    assert losses_db({}, drops=2000).std(axis=0) == pytest.approx(8 * (DISTANCE_M > 50), abs=0.4)


def test_breakpoints_ascend():
    with pytest.raises(cfemu.InputError, match="must ascend"):
        cfemu.Scenario(radio={"breakpoints_m": [50, 10]})
