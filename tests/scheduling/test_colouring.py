import numpy as np
import pytest

import cfemu
from cfemu.inprocess import records
from cpu_service.planning.colouring import colour
from cpu_service.world.drop import Site
from tests.support import column, local, mean_mse_per_link

REUSE = {"symbol_reuse": "colouring"}


def test_graphs_with_a_known_number_of_colours():
    ring = np.roll(np.eye(7, dtype=bool), 1, axis=0)
    # First fit in index order needs four colours for this bipartite crown.
    crown = np.array([[a % 2 != b % 2 and a // 2 != b // 2 for a in range(8)] for b in range(8)])
    for graph, colours in ((ring | ring.T, 3), (~np.eye(5, dtype=bool), 5), (np.zeros((4, 4), bool), 1)):
        assert colour(graph).max() + 1 == colours
    assert not (crown & (colour(crown)[:, None] == colour(crown))).any()


def test_no_ap_shares_a_slot_with_one_that_serves_a_ue_above_its_mask():
    scenario = cfemu.Scenario.load("paper-fitted", {"rounds": 20, "scheduler": REUSE})
    for record in records(scenario, radio=False):
        mask, links = Site(scenario).drop(record.round).rx_power_dbm >= -60, record.group("links")
        slot_of = dict(zip(links["ap"], links["slot"], strict=True))
        for ap, ue, slot in zip(links["ap"], links["ue"], links["slot"], strict=True):
            assert [other for other in np.flatnonzero(mask[ue]) if slot_of[other] == slot] == [ap]
        assert record.metrics["training_symbols"] <= 36


@pytest.mark.parametrize("powers", ["unit", "absolute"])
def test_a_ue_below_the_mask_contaminates_the_window_that_it_lands_on(powers):
    network = {"rx_power_dbm": [[-50, -73], [-70, -55]], "taps": [[8, 4], [12, 6]]}
    radio = {"powers": "absolute", "noise_dbm": -200} if powers == "absolute" else {"snr_db": None}
    strangers_db = np.array([-70 + 50, -73 + 55] if powers == "absolute" else [-70 + 60, -73 + 60])
    in_window = np.array([8 / 12, 4 / 4])
    mse = mean_mse_per_link(40, network=network, radio=radio | {"antennas": 64}, scheduler=REUSE)
    assert mse == pytest.approx(10 ** (strangers_db / 10) * in_window, rel=0.03)


def test_sticky_slots_stay_and_stay_valid():
    sections = {"rounds": 10, "mobility": {}, "radio": {"snr_db": None, "path_loss_exponent": 4}}
    fresh, kept = (local(**sections, scheduler=REUSE | {"placement": p}) for p in ("paper", "sticky"))
    assert kept["summary"]["offsets_changed"] < fresh["summary"]["offsets_changed"] / 2
    for entry in kept["rounds"]:
        senders = [(link["ue"], link["slot"]) for link in entry["links"]]
        assert len(set(senders)) == len(senders)
    assert column(kept, "slot").max() < 20
