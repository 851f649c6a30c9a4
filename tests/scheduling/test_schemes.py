"""Masking, the CI benchmark, the master-AP baseline and the association metrics."""

import json
import math

import numpy as np
import pytest

from tests.support import local, one_ap, plan


def test_path_loss_follows_the_log_distance_model():
    network = {"ap_positions": [[0, 0, 3]], "ue_positions": [[4, 0, 0], [0, 0, 2.9], [30, 40, 3]]}
    links = local(network=network, radio={"shadowing_db": 0}, scheduler={"threshold_dbm": -99})["rounds"][0]["links"]
    at_one_metre = 20 - (20 * math.log10(2.4e9) - 147.55)
    expected = [at_one_metre - 30 * math.log10(distance) for distance in (5, 1, 50)]
    assert [link["rx_power_dbm"] for link in links] == pytest.approx(expected)


@pytest.mark.parametrize("scheme", ["aps", "ci"])
def test_a_power_equal_to_the_threshold_passes(scheme):
    assert plan(network=one_ap([4, 4], [-60, -60.000001]), scheduler={"scheme": scheme}).ue.tolist() == [0]


@pytest.mark.parametrize("scheme", ["aps", "ci", "master-ap"])
def test_a_link_with_more_than_n_taps_or_with_none_is_never_served(scheme):
    links = plan(network=one_ap([65, 4, None, 0], [-30, -50, -30, -30]), scheduler={"scheme": scheme})
    assert links.ue.tolist() == [1]


def test_ci_gives_its_combs_to_the_strongest_in_order():
    result = local(network=one_ap([3] * 6, [-55, -41, -50, -41, -59, -45]), scheduler={"scheme": "ci"})
    assert {link["ue"]: link["offset"] for link in result["rounds"][0]["links"]} == {1: 0, 3: 1, 5: 2, 2: 3}
    assert result["summary"]["control_bits"] == 4 * 2
    assert result["summary"]["operations"] == pytest.approx(6 * math.log2(6))


def test_guard_taps_count_in_the_weight():
    network = one_ap([15, 15, 15, 15], [-50, -51, -52, -53])
    assert plan(network=network, scheduler={"guard_taps": 1}).offset.tolist() == [0, 16, 32, 48]
    assert plan(network=network, scheduler={"guard_taps": 2}).offset.tolist() == [0, 17, 34]


def test_metrics_of_a_network_worked_out_by_hand():
    network = {"rx_power_dbm": [[-50, -50, -50], [-50, None, None], [-70, -70, None]], "taps": [[2] * 3] * 3}
    expected = {
        "links": 4,
        "connectivity_avg": 4 / 3,
        "connectivity_p5": np.percentile([3, 1, 0], 5),
        "jain": 16 / (3 * 10),
        "unserved_ues": 1,
        "control_bits": 24,
        "control_bits_per_ue": 8,
        "training_symbols": 3,
        "operations": 64 * 4,
    }
    summary = local(network=network)["summary"]
    assert {name: summary[name] for name in expected} == pytest.approx(expected)


def test_master_ap_on_a_case_worked_out_by_hand():
    # UE 2 takes pilot 1, which is quieter at its master. It is 45 dB weaker at AP 2, and so is UE 1.
    power_dbm = [[-40, -70, -75], [-60, -50, -96], [-45, -48, -90]]
    links = plan(network={"rx_power_dbm": power_dbm}, scheduler={"scheme": "master-ap", "pilots": 2})
    served = list(zip(links.ap.tolist(), links.ue.tolist(), links.offset.tolist(), strict=True))
    assert served == [(0, 0, 0), (0, 2, 1), (1, 0, 0), (1, 1, 1), (2, 0, 0)]


def test_master_ap_matches_the_published_code(run, reference_data):
    case = json.loads((reference_data / "master-ap" / "case.json").read_text())
    expected, pilots = case["expected"], case["pilots"]
    # Flat fading: one tap, and one symbol of τ_p subcarriers for the τ_p pilots.
    result = run(
        network={"rx_power_dbm": case["rx_power_dbm"], "taps": np.ones_like(case["rx_power_dbm"], dtype=int)},
        radio={"subcarriers": pilots, "cyclic_prefix": 1, "powers": "absolute", "noise_dbm": case["noise_dbm"]},
        scheduler={"scheme": "master-ap", "pilots": pilots},
        spectral_efficiency={"coherence_symbols": case["coherence_block"] / pilots},
    )
    links, ues = result["rounds"][0]["links"], result["rounds"][0]["ues"]
    assert [[link["ap"] for link in links if link["ue"] == row["ue"]] for row in ues] == expected["serving_aps"]
    assert all(link["offset"] == expected["pilot"][link["ue"]] for link in links)
    assert [row["se_uplink"] for row in ues] == pytest.approx(expected["uplink_se_mr"], abs=1e-6)
