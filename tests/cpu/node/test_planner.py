"""What the CPU adds to a scheme's choice: windows, slots and the metrics of the plan, worked out by hand."""

import pytest

from tests.support import column, local, one_ap, plan, series

REUSE = {"symbol_reuse": "colouring"}
# UE 0 walks out of reach of the one AP after round 0.
LEAVING = {
    "network": {"ap_positions": [[0, 0]], "ue_positions": [[5, 0], [6, 0]], "taps": [[4], [6]]},
    "radio": {"shadowing_db": 0},
    "mobility": {"trace": [[0, 0, 5, 0], [0.1, 0, 90, 0]]},
}


@pytest.mark.parametrize(("scheme", "longest"), [("aps", 30), ("ci", 21), ("master-ap", 20)])
def test_a_window_is_no_longer_than_its_pilot_can_resolve(scheme, longest):
    # A prefix of 20 leaves three combs of 21 subcarriers, or three pilots of the pool 20 taps apart.
    links = plan(network=one_ap([30, 5]), radio={"cyclic_prefix": 20}, scheduler={"scheme": scheme})
    assert links.taps.tolist() == [longest, 5]


@pytest.mark.parametrize("reuse", ["none", "colouring"])
@pytest.mark.parametrize(("pilots", "slots"), [(4, 1), (5, 2), (9, 3)])
def test_a_pool_takes_a_slot_for_every_four_pilots_and_signals_no_slot(pilots, slots, reuse):
    result = local(
        network={"rx_power_dbm": [[-50, None]] * pilots},
        radio={"symbols": 2},
        scheduler={"scheme": "master-ap", "pilots": pilots, "symbol_reuse": reuse},
    )
    assert column(result, "slot").tolist() == [0, 0, 0, 0, 1, 1, 1, 1, 2][:pilots]
    assert result["summary"]["training_symbols"] == 2 * slots
    # A header has 3 + 16 + 1 bits, and a UE index 2, 3 or 4.
    assert result["summary"]["control_header_bits"] == pilots * (20 + slots + 1)


@pytest.mark.parametrize(("power_dbm", "symbols"), [(-60, 2), (-60.001, 1)])
def test_a_ue_exactly_at_the_mask_makes_a_conflict_and_is_not_below_it(power_dbm, symbols):
    summary = local(network={"rx_power_dbm": [[-50, power_dbm]]}, scheduler=REUSE)["summary"]
    assert (summary["training_symbols"], summary["links_below_threshold"]) == (symbols, 0)


def test_between_updates_the_plan_stays_and_costs_nothing():
    result = local(rounds=4, **LEAVING, scheduler={"update_every": 2})
    assert series(result, "operations") == [2 * 64, 0, 64, 0]
    assert series(result, "links") == [2, 2, 1, 1]
    assert series(result, "links_below_threshold") == [0, 1, 0, 0]


@pytest.mark.parametrize(
    ("scheme", "placement", "offsets"),
    [("aps", "paper", [0, 4, 0]), ("aps", "sticky", [0, 4, 4]), ("ci", "sticky", [0, 1, 0])],
)
def test_only_sticky_windows_stay_when_the_one_before_them_goes(scheme, placement, offsets):
    result = local(rounds=2, **LEAVING, scheduler={"scheme": scheme, "placement": placement})
    assert column(result, "offset").tolist() == offsets


def test_a_plan_without_links_has_no_fairness_and_no_error():
    summary = local(network=one_ap([4], -70))["summary"]
    assert (summary["links"], summary["unserved_ues"]) == (0, 1)
    assert [summary[name] for name in ("jain", "mse", "mse_theory", "mse_median", "mse_planned")] == [None] * 5
