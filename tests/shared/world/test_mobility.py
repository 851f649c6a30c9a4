import numpy as np
import pytest

import cfemu
from cfemu_shared.world.drop import Site
from cfemu_shared.world.mobility import MovingNetwork
from tests.support import local, series


def drops(rounds, **sections):
    scenario = cfemu.Scenario(**sections)
    network = MovingNetwork(Site(scenario))
    return [network.step(index) for index in range(rounds)]


def test_ues_walk_at_their_speed_and_stay_in_the_area():
    path = np.array([drop.ue_positions_m for drop in drops(300, network={"aps": 1}, mobility={"speed_mps": 10})])
    steps_m = np.linalg.norm(np.diff(path, axis=0), axis=2)
    # A step is shorter only where it turns at a waypoint.
    assert steps_m.max() == pytest.approx(1)
    assert np.mean(np.isclose(steps_m, 1)) > 0.97
    assert path.min() >= 0
    assert path.max() <= 100


def test_a_stationary_start_is_the_state_that_a_long_walk_reaches_and_nothing_drifts():
    def statistics(start, rounds):
        """For each round: the share of UEs in the central quarter, and the mean square of x and y from the centre."""
        mobility = {"speed_mps": 100, "start": start}
        path = drops(rounds, network={"aps": 1, "ues": 20_000}, mobility=mobility)
        offsets_m = np.array([drop.ue_positions_m[:, :2] - 50 for drop in path])
        return np.column_stack([np.mean(np.abs(offsets_m).max(axis=2) < 25, axis=1), np.mean(offsets_m**2, axis=1)])

    drifting = statistics("uniform", 60)
    settled = drifting[30:].mean(axis=0)
    assert drifting[0] == pytest.approx([1 / 4, 100**2 / 12, 100**2 / 12], rel=0.03)
    assert settled[0] == pytest.approx(0.45, abs=0.01)
    assert statistics("stationary", 12) == pytest.approx(np.tile(settled, (12, 1)), rel=0.03)


def test_a_stationary_start_keeps_given_positions():
    (first,) = drops(1, network={"aps": 1, "ue_positions": [[9, 8, 2]]}, mobility={"start": "stationary"})
    assert first.ue_positions_m.tolist() == [[9, 8, 2]]


def test_a_trace_is_interpolated_and_a_ue_without_one_stands_still():
    network = {"aps": 1, "ue_positions": [[9, 9], [7, 7]]}
    path = drops(4, network=network, mobility={"trace": [[0.2, 0, 4, 2], [0, 0, 0, 0]]})
    assert [drop.ue_positions_m[0, :2].tolist() for drop in path] == [[0, 0], [2, 1], [4, 2], [4, 2]]
    assert all(drop.ue_positions_m[1, :2].tolist() == [7, 7] for drop in path)


@pytest.mark.parametrize(
    ("sections", "low", "high"),
    [
        ({"network": {"ue_positions": [[100, 50]]}}, [0, 0], [100, 100]),
        ({"network": {"ue_positions": [[101, 50]]}}, [51, 0], [151, 100]),
        ({"network": {"ue_positions": [[-100, 0], [200, 0]]}}, [-100, -50], [200, 50]),
        ({"mobility": {"trace": [[0, 0, 500, 500], [9, 0, 560, 700]]}}, [480, 500], [580, 700]),
    ],
)
def test_random_nodes_fill_a_region_around_the_given_ones(sections, low, high):
    aps = Site(cfemu.Scenario.load(sections, {"network.aps": 3000})).drop(0).ap_positions_m[:, :2]
    assert aps.min(axis=0) == pytest.approx(low, abs=1)
    assert aps.max(axis=0) == pytest.approx(high, abs=1)


def test_shadowing_keeps_its_spread_and_decorrelates_exponentially():
    path = drops(21, radio={"path_loss_exponent": 0}, mobility={"speed_mps": 10, "shadowing_distance_m": 10})
    first = path[0].rx_power_dbm.ravel()
    for metres in (1, 10, 20):
        later = path[metres].rx_power_dbm.ravel()
        assert np.corrcoef(first, later)[0, 1] == pytest.approx(np.exp(-metres / 10), abs=0.03)
        assert later.std() == pytest.approx(3, rel=0.03)


@pytest.mark.parametrize("step_m", [8, 0.3, 0.001])
def test_shadowing_has_its_spread_between_steps_and_when_a_round_passes_many(step_m):
    mobility = {"speed_mps": 20, "shadowing_step_m": step_m, "shadowing_distance_m": 8}
    path = [drop.rx_power_dbm.ravel() for drop in drops(5, radio={"path_loss_exponent": 0}, mobility=mobility)]
    assert np.std(path, axis=1) == pytest.approx(3, rel=0.03)
    assert np.corrcoef(path[0], path[4])[0, 1] == pytest.approx(np.exp(-1), abs=0.03)


def test_taps_change_one_at_a_time_and_keep_their_distribution():
    path = drops(200, radio={"tap_spread": 3}, mobility={"speed_mps": 10, "tap_change_distance_m": 5})
    taps = np.array([drop.tap_matrix for drop in path])
    weights = np.exp(-((np.arange(1, 16) - 8) ** 2) / 18)
    accepted = np.minimum(weights[1:], weights[:-1]).sum() / weights.sum()
    assert np.abs(np.diff(taps, axis=0)).max() == 1
    assert np.mean(np.diff(taps, axis=0) != 0) == pytest.approx((1 - np.exp(-1 / 5)) * accepted, rel=0.02)
    for matrix in (taps[0], taps[-1]):
        assert np.bincount(matrix.ravel(), minlength=16)[1:] / 7500 == pytest.approx(weights / weights.sum(), abs=0.012)


def test_churn_metrics_match_the_link_rows(run):
    result = run(rounds=7, mobility={"speed_mps": 10}, scheduler={"update_every": 3})
    views = [{(link["ue"], link["ap"]): link for link in entry["links"]} for entry in result["rounds"]]
    for before, after, entry in zip(views, views[1:], result["rounds"][1:], strict=False):
        expected = {
            "links_added": len(after.keys() - before),
            "links_dropped": len(before.keys() - after),
            "handovers": len({ue for ue, _ in after.keys() ^ before}),
            "offsets_changed": sum(after[key]["offset"] != before[key]["offset"] for key in after.keys() & before),
            "links_below_threshold": sum(link["rx_power_dbm"] < -60 for link in after.values()),
        }
        assert {name: entry["metrics"][name] for name in expected} == expected
    updates = [True, False, False, True, False, False, True]
    assert [bits > 0 for bits in series(result, "control_bits")] == updates
    assert [weak == 0 for weak in series(result, "links_below_threshold")] == updates


def test_delta_sends_exactly_what_changed():
    for entry in local(rounds=6, mobility={}, control={"signalling": "delta"})["rounds"][1:]:
        metrics = entry["metrics"]
        assert metrics["control_bits"] == 6 * (metrics["links_added"] + metrics["offsets_changed"]) > 0
        assert metrics["stale_links"] == metrics["silent_links"] == metrics["unreleased_links"] == 0


def test_sticky_delta_sends_at_most_a_tenth_of_full_signalling(run):
    def bits(signalling, placement):
        sections = {"control": {"signalling": signalling}, "scheduler": {"placement": placement}}
        return sum(series(run({"links": False}, rounds=50, mobility={}, **sections), "control_bits")[1:])

    sticky = bits("delta", "sticky")
    assert sticky <= 0.1 * bits("full", "paper")
    assert sticky < bits("delta", "paper")
