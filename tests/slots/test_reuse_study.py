"""The rule of docs/reuse-study.md, and its study at a few drops."""

import runpy

import numpy as np
import pandas as pd
import pytest

import cfemu
from tests.cpu.instruments.plain_processing import scattering
from tests.manual.test_examples import STUDIES, run
from tests.support import one_ap

RULE = runpy.run_path(str(STUDIES / "reuse_rule.py"))
RADIO = {"powers": "absolute", "antennas": 8, "correlation": "local-scattering", "angular_spread_deg": 5}


def problem_of(network):
    with cfemu.Emulator(cfemu.Scenario(network=network, radio=RADIO, scheduler={"threshold_dbm": -200})) as emulator:
        return emulator.observe()


@pytest.mark.parametrize("wrap_around", [False, True])
def test_the_likeness_is_that_of_the_emulated_antennas(wrap_around):
    problem = problem_of({"aps": 1, "ues": 12, "ap_height_m": 6, "wrap_around": wrap_around})
    x, y, _ = (problem.ue_positions_m - problem.ap_positions_m).T
    if wrap_around:
        x, y = (x + 50) % 100 - 50, (y + 50) % 100 - 50
    angles = zip(np.arctan2(y, x), np.arctan2(6, np.hypot(x, y)), strict=True)
    matrices = np.array([scattering(8, azimuth, elevation, np.radians(5)) for azimuth, elevation in angles])
    matrices /= np.linalg.norm(matrices, axis=(1, 2), keepdims=True)
    # On average, since the rule's R is a first-order one, which errs for UEs along the array's axis.
    assert np.abs(RULE["likeness"](problem)[0] - np.einsum("kmn,inm->ki", matrices, matrices)).mean() < 0.01


@pytest.mark.parametrize(("last_m", "partner"), [([30, 31], 1), ([30, -31], 0)])
def test_a_ue_without_room_shares_with_the_one_in_the_other_direction(last_m, partner):
    places = {"ap_positions": [[0, 0]], "ue_positions": [[20, 20], [20, -20], last_m]}
    problem = problem_of(one_ap([32] * 3) | places | {"rx_power_dbm": [[-40], [-45], [-50]]})
    offset = RULE["schedule"](problem).offset
    assert (offset[:2].tolist(), offset[2]) == ([0, 32], offset[partner])
    assert RULE["schedule"](problem, directions=False).offset.tolist() == [0, 32, 0]


def test_with_enough_shared_slots_each_ue_sends_one_clean_pilot():
    network, changes = {"aps": 3, "ues": 12}, {"options.slots": 9, "scheduler.threshold_dbm": -200}
    scenario = cfemu.Scenario(network=network, radio=RADIO).replace(changes)
    (entry,) = cfemu.run(scenario, scheme=RULE["schedule"], mode="inprocess", links=True)["rounds"]
    assert len({(link["ue"], link["slot"], link["offset"]) for link in entry["links"]}) == 12
    assert entry["metrics"]["training_symbols"] <= 3
    assert entry["metrics"]["mse"] < 2 * entry["metrics"]["mse_theory"]


@pytest.mark.slow
def test_the_study_finds_the_rule_between_aps_and_the_pool(tmp_path):
    run(STUDIES / "reuse.py", "--cases", "The network", "--drops", 3, "--out", tmp_path)
    cells = pd.read_csv(tmp_path / "reuse.csv", index_col="case")
    gains = cells.map(lambda cell: float(cell.partition(" ±")[0]))
    assert len(gains) == 2
    assert (gains["Own slots over APS"] > 0).all()
    assert (gains["Own slots over Pool"] < -50).all()
    assert (tmp_path / "reuse.png").read_bytes().startswith(b"\x89PNG")
