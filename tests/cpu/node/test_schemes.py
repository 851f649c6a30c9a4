"""Masking, the CI benchmark, the master-AP baseline and the association metrics."""

import math

import numpy as np
import pytest

from tests.support import local, one_ap, plan, reference_case


def test_path_loss_follows_the_log_distance_model():
    network = {"ap_positions": [[0, 0, 3]], "ue_positions": [[4, 0, 0], [0, 0, 2.9], [30, 40, 3]]}
    links = local(network=network, radio={"shadowing_db": 0}, scheduler={"threshold_dbm": -99})["rounds"][0]["links"]
    at_one_metre = 20 - (20 * math.log10(2.4e9) - 147.55)
    expected = [at_one_metre - 30 * math.log10(distance) for distance in (5, 1, 50)]
    assert [link["rx_power_dbm"] for link in links] == pytest.approx(expected)


@pytest.mark.parametrize(("ap", "ue"), [([0, 0], [3, 4]), ([3, 4], [0, 0]), ([1, 2], [4, 6])])
def test_path_loss_is_that_of_free_space_at_the_reference_distance(ap, ue):
    radio = {"shadowing_db": 0, "reference_distance_m": 2.5, "carrier_hz": 3.5e9, "tx_power_dbm": 23}
    links = local(network={"ap_positions": [ap], "ue_positions": [ue]}, radio=radio)["rounds"][0]["links"]
    friis_db = 20 * math.log10(4 * math.pi * 2.5 * 3.5e9 / 299_792_458)
    assert links[0]["rx_power_dbm"] == pytest.approx(23 - friis_db - 30 * math.log10(5 / 2.5), abs=0.005)


@pytest.mark.parametrize("scheme", ["aps", "ci", "master-ap"])
def test_a_link_with_exactly_n_taps_is_served(scheme):
    assert plan(network=one_ap([64]), scheduler={"scheme": scheme}).ue.tolist() == [0]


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


def test_ci_is_a_sort_at_every_ap():
    power_dbm = np.random.default_rng(0).integers(-70, -55, (12, 9)).astype(float)
    power_dbm[:, 2], power_dbm[:, 3] = -70, [-50] + [-70] * 11
    result = local(network={"rx_power_dbm": power_dbm}, scheduler={"scheme": "ci"})
    ranked = [sorted(np.flatnonzero(at_ap >= -60), key=lambda ue: -at_ap[ue]) for at_ap in power_dbm.T]
    expected = {(ap, ue): comb for ap, ues in enumerate(ranked) for comb, ue in enumerate(ues[:4])}
    assert {(link["ap"], link["ue"]): link["offset"] for link in result["rounds"][0]["links"]} == expected
    assert result["summary"]["operations"] == pytest.approx(sum(len(d) * math.log2(len(d)) for d in ranked if d))


def test_guard_taps_count_in_the_weight():
    network = one_ap([15, 15, 15, 15], [-50, -51, -52, -53])
    assert plan(network=network, scheduler={"guard_taps": 1}).offset.tolist() == [0, 16, 32, 48]
    assert plan(network=network, scheduler={"guard_taps": 2}).offset.tolist() == [0, 17, 34]


def test_guard_taps_do_not_count_in_the_profit():
    # Only one fits. P/G is 1/1 against 10/30, where P/(G + guard) would be 1/21 against 10/50.
    assert plan(network=one_ap([1, 30], [-50, -40]), scheduler={"guard_taps": 20}).ue.tolist() == [0]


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


@pytest.mark.parametrize(("weaker_dbm", "aps"), [(-80, [0, 1]), (-80.001, [0])])
def test_master_ap_serves_down_to_40_db_below_the_master(weaker_dbm, aps):
    assert plan(network={"rx_power_dbm": [[-40, weaker_dbm]]}, scheduler={"scheme": "master-ap"}).ap.tolist() == aps


@pytest.mark.parametrize(("power_dbm", "pilot"), [(-53.05, 1), (-52.95, 0)])
def test_master_ap_adds_the_load_of_a_pilot_in_milliwatts(power_dbm, pilot):
    # Two UEs on pilot 1 are 3.01 dB louder than one of them.
    network = one_ap([4] * 4, [-50, power_dbm, power_dbm, -50])
    assert plan(network=network, scheduler={"scheme": "master-ap", "pilots": 2}).offset.tolist() == [0, 1, 1, pilot]


def test_the_master_is_the_strongest_ap_whose_channel_fits_the_symbol():
    links = plan(network={"rx_power_dbm": [[-30, -50]], "taps": [[65, 4]]}, scheduler={"scheme": "master-ap"})
    assert links.ap.tolist() == [1]


@pytest.mark.parametrize("pool", [1, 3, 50])
def test_master_ap_is_the_rule_applied_one_ue_at_a_time(pool):
    power_dbm = np.random.default_rng(0).normal(-80, 8, (40, 6)) - [0, 0, 0, 0, 25, 35]
    power_dbm[1] = -np.inf
    master, sharing = power_dbm.argmax(axis=1), [[] for _ in range(pool)]
    for turn, ue in enumerate([0, *range(2, 40)]):
        load_mw = [sum(10 ** (power_dbm[other, master[ue]] / 10) for other in ues) for ues in sharing]
        sharing[turn if turn < pool else np.argmin(load_mw)].append(ue)
    expected = set()
    for ap in range(6):
        for pilot, ues in enumerate(filter(None, sharing)):
            strongest = ues[power_dbm[ues, ap].argmax()]
            near = [strongest] if power_dbm[strongest, ap] >= power_dbm[strongest].max() - 40 else []
            expected |= {(ap, ue, pilot) for ue in [ue for ue in ues if master[ue] == ap] or near}
    links = plan(network={"rx_power_dbm": power_dbm}, scheduler={"scheme": "master-ap", "pilots": pool})
    assert set(zip(links.ap, links.ue, links.offset, strict=True)) == expected


def test_master_ap_matches_the_published_code(run):
    case = reference_case("master-ap")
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
