"""Published data sets, which are not part of the repository."""

from pathlib import Path

import numpy as np
import pytest

from cfemu.scenario import Scenario

DATA = Path(__file__).resolve().parents[4] / "shared" / "data"

pytestmark = pytest.mark.skipif(not DATA.is_dir(), reason="../shared/data is absent")


def test_melbourne(caplog):
    folder = DATA / "melbourne-cbd"
    files = {"ap_positions": folder / "sites.csv", "ue_positions": folder / "users.csv"}
    network = Scenario(network=files).network
    assert (network.aps, network.ues, network.ap_names[0]) == (125, 816, "10003026")
    points_m = np.array(network.ap_positions + network.ue_positions)
    assert points_m.min(axis=0).tolist() == [0, 0]
    # The first two sites are 0.0222° of longitude apart, at 88.05 km a degree.
    assert np.linalg.norm(points_m[0] - points_m[1]) == pytest.approx(1954.7, abs=0.5)
    assert not caplog.text


def test_indoor_ble(caplog):
    network = Scenario(network={"rx_power_dbm": DATA / "indoor-ble" / "rx_power_dbm.csv"}).network
    assert (network.ues, network.aps, network.ue_names[0]) == (81, 12, "point00")
    assert (np.min(network.rx_power_dbm), np.max(network.rx_power_dbm)) == (-97, -44)
    assert not caplog.text
