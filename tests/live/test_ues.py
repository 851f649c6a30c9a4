"""Events that move a UE, or switch it off."""

import numpy as np
import pytest

import cfemu
from cfemu_shared.scenario.script import Script
from cfemu_shared.world.history import World
from tests.live.scenarios import ABSOLUTE, SMALL, numbers, played
from tests.support import one_ap, series

PLACES_M = [[5 * ue, 20] for ue in range(10)]
POWERS_DBM = np.random.default_rng(1).uniform(-65, -45, (10, 4))


def positions_m(rounds, **sections):
    world = World(Script(cfemu.Scenario(**SMALL | {"rounds": rounds} | sections)))
    return np.array([world.move_to(index).ue_positions_m for index in range(rounds)])


def move(round_index, ue, *position_m):
    return {"round": round_index, "ue": ue, "position_m": position_m}


def off(ue, first, until):
    return [{"round": first, "ue": ue, "state": "down"}, {"round": until, "ue": ue, "state": "up"}]


def test_in_independent_drops_a_moved_ue_stays_where_it_was_put():
    before = numbers(played(SMALL, {"network.ue_positions": PLACES_M}))
    after = numbers(played(SMALL, {"network.ue_positions": [[40, 3], *PLACES_M[1:]]}))
    assert before[2:] != after[2:]
    assert numbers(played(SMALL, {"network.ue_positions": PLACES_M}, [move(2, 0, 40, 3)])) == before[:2] + after[2:]


@pytest.mark.parametrize("round_index", [0, 2])
def test_a_moved_ue_walks_on_from_its_new_place(round_index):
    walk = {"mobility": {"speed_mps": 2}}
    plain_m, moved_m = positions_m(6, **walk), positions_m(6, **walk, events=[move(round_index, 4, 7, 9)])
    assert moved_m[round_index, 4].tolist() == [7, 9, 0]
    assert np.linalg.norm(np.diff(moved_m[round_index:, 4], axis=0), axis=1) == pytest.approx(0.2)
    assert np.array_equal(np.delete(moved_m, 4, axis=1), np.delete(plain_m, 4, axis=1))


def test_a_new_speed_is_that_of_the_step_into_its_round():
    path_m = positions_m(5, mobility={"speed_mps": 2}, events=[{"round": 3, "set": {"mobility.speed_mps": 0}}])[:, 0]
    assert np.linalg.norm(np.diff(path_m, axis=0), axis=1) == pytest.approx([0.2, 0.2, 0, 0])


def test_a_moved_ue_leaves_its_trace_and_keeps_its_height():
    trace = [[time_s, ue, 10 * time_s, ue] for time_s in (0, 1) for ue in (0, 1)]
    events = [move(1, 0, 7, 9, 2), move(3, 0, 8, 9)]
    path_m = positions_m(5, mobility={"trace": trace}, events=events)
    assert path_m[:, 0].tolist() == [[0, 0, 0], [7, 9, 2], [7, 9, 2], [8, 9, 2], [8, 9, 2]]
    assert path_m[:, 1, 0] == pytest.approx(range(5))
    assert positions_m(5, events=events)[4, 0].tolist() == [8, 9, 2]


def test_shadowing_forgets_over_the_distance_of_a_move():
    network = {"ue_positions": [[0, 0]], "aps": 4000}
    values = {"network": network, "radio": {"path_loss_exponent": 0}, "mobility": {"speed_mps": 0}}
    world = World(Script(cfemu.Scenario(**values, rounds=2, events=[move(1, 0, 13, 0)])))
    before, after = (world.move_to(index).rx_power_dbm[0] for index in range(2))
    assert np.corrcoef(before, after)[0, 1] == pytest.approx(np.exp(-1), abs=0.05)


def test_measured_powers_cannot_follow_a_move():
    with pytest.raises(cfemu.InputError, match=r"events\[0\].position_m: network.rx_power_dbm cannot follow"):
        cfemu.Scenario(network=one_ap([8]), events=[move(0, 0, 1, 1)])


@pytest.mark.parametrize("scheme", ["aps", "ci", "master-ap", "pool"])
@pytest.mark.parametrize("more", [{}, {"data.symbols": 2}, {"spectral_efficiency.draws": 16}], ids=str)
def test_a_ue_that_is_down_is_as_one_that_no_ap_can_hear(scheme, more):
    without_dbm = np.where(np.arange(10)[:, None] == 3, np.nan, POWERS_DBM)
    settings = ABSOLUTE | more | {"rounds": 3, "scheduler.scheme": scheme}
    whole, without = (played({"network": {"rx_power_dbm": each}}, settings) for each in (POWERS_DBM, without_dbm))
    result = played({"network": {"rx_power_dbm": POWERS_DBM}}, settings, off(3, 1, 2))
    assert series(result, "ues_down") == [0, 1, 0]
    without["rounds"][1]["metrics"]["ues_down"] = 1
    assert numbers(result) == [numbers(whole)[0], numbers(without)[1], numbers(whole)[2]]


def test_a_ue_that_is_down_sends_nothing_though_it_holds_a_grant_and_keeps_it():
    values = {"rounds": 3, "network": one_ap([8, 8]), "mobility": {"speed_mps": 0}, "scheduler": {"update_every": 9}}
    with cfemu.Emulator(values | {"radio": {"snr_db": None}, "events": off(0, 1, 2)}, mode="inprocess") as network:
        steps = [network.step() for _ in range(3)]
    assert [step.links["state"].tolist() for step in steps] == [["ok", "ok"], ["silent", "ok"], ["ok", "ok"]]
    assert np.abs(steps[1].estimated_cir(0, 0)).max() < 1e-6
    assert [step.metrics["control_bits"] for step in steps] == [12, 0, 0]


def test_its_data_do_not_disturb_the_others_either():
    values = {"rounds": 2, "network": one_ap([4, 4]), "mobility": {"speed_mps": 0}, "scheduler": {"update_every": 9}}
    result = played(values, ABSOLUTE | {"data.symbols": 4}, off(0, 1, 9))
    (_, shared), (silent, alone) = (entry["ues"] for entry in result["rounds"])
    assert (silent["throughput_mbps"], silent["ber"], alone["ber"]) == (0, None, 0)
    assert shared["ber"] > 0.05


def test_its_release_is_sent_until_it_is_back_and_its_window_is_free_meanwhile():
    values = {"rounds": 5, "network": one_ap([40, 40], [-40, -50]), "mobility": {"speed_mps": 0}}
    result = played(values, {"radio.snr_db": None, "radio.cyclic_prefix": 40}, off(0, 1, 3))
    assert [entry["links"][0]["ue"] for entry in result["rounds"]] == [0, 1, 1, 0, 0]
    assert max(series(result, "mse")) < 1e-12
    # A header of 19 bits and one for the UE. Only the UE that hears acknowledges.
    assert series(result, "release_bits") == [0, 20, 20, 20, 0]
    assert series(result, "control_ack_bits") == [20, 20, 20, 40, 20]
