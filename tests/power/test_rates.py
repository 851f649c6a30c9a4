"""The rates at unequal powers, against a plain simulation and closed forms, also where the nodes disagree on them."""

import numpy as np
import pytest

import cfemu
from tests.cpu.instruments import test_processing_model as small
from tests.cpu.instruments.test_processing_model import CI, KNOWN, OFF_CARRIER, POOL, REUSE, SCATTERING
from tests.cpu.instruments.test_spectral_model import POWER_DBM, TAPS
from tests.power import closed_form
from tests.power.cases import link_powers_mw, processing, scenario_of, step_of, terms_of
from tests.power.plain_powers import PlainPowers
from tests.support import reference_case

BOOK = reference_case("power-uplink")
SHARES, OLD_SHARES = np.array([0.05, 1, 0.3, 0.15]), np.array([1, 0.1, 0.02, 0.6])
DRAWS, TOLERANCE = 4000, 0.05
FEW_DRAWS = {"spectral_efficiency.draws": 32}
OPEN_LOOP = {"radio.power_control": 0.5}
TWO_ROUNDS = {"rounds": 2, "mobility.speed_mps": 0}
# AP 0 gets its allocation in time for the round, and its report never arrives.
SLOW_REPORT = {"fronthaul.per_ap": [{"ap": 0, "rate_mbps": 0.2}], "timing.round_ms": 6}


def small_network(kind, changes):
    return small.scenario_of(kind, {"spectral_efficiency.draws": DRAWS} | changes)


def limit_mw(scenario):
    """From the open-loop rule in docs/radio.md."""
    excess_db = np.maximum(np.max(POWER_DBM, axis=1) - scenario.radio.power_target_dbm, 0)
    return 10 ** ((scenario.radio.tx_power_dbm - scenario.radio.power_control * excess_db) / 10)


def rates(step):
    return step.ues[["se_uplink", "se_downlink"]].to_numpy().T


def spent_mw(step, shape=(4, 3)):
    return link_powers_mw(step.links.to_dict("records"), shape)


def modelled(scenario, step, sent, planned, **views):
    links = step.links.to_dict("records")
    model = PlainPowers(scenario, POWER_DBM, TAPS, links, DRAWS)
    return model.rates_at(links, step.metrics["training_symbols"], sent, planned, spent_mw(step), **views)


def second_step(scenario, change, first, second):
    """Two rounds of one network with these powers, and with a `change` of settings between them."""
    with cfemu.Emulator(scenario.replace(TWO_ROUNDS), mode="inprocess") as network:
        network.step(**first)
        network.change({"set": change})
        return network.step(**second)


def names(value):
    return value if isinstance(value, str) else ",".join(key.partition(".")[2] for key in value)


@pytest.mark.parametrize(
    ("kind", "changes"),
    [
        ("mmse", REUSE | KNOWN | SCATTERING | {"power.downlink": "equal"}),
        ("p-mmse", CI | OPEN_LOOP | {"power.downlink": "max-min"}),
        ("p-rzf", REUSE | OFF_CARRIER),
        ("l-mmse/opt", POOL | SCATTERING | OPEN_LOOP | {"power.downlink": "max-min"}),
        ("lp-mmse", REUSE | OFF_CARRIER),
        ("mr/n-opt", REUSE | {"radio.tap_error_mean": 2}),
    ],
    ids=names,
)
def test_each_ue_gets_the_rate_of_the_plain_simulation(kind, changes):
    scenario = small_network(kind, changes)
    step = step_of(scenario, tx_power_mw=SHARES * limit_mw(scenario))
    has_link = step.ues["connectivity"].to_numpy() > 0
    assert step.ues["tx_power_mw"].to_numpy() == pytest.approx(has_link * SHARES * limit_mw(scenario))
    assert rates(step) == pytest.approx(modelled(scenario, step, SHARES, SHARES), abs=TOLERANCE)


@pytest.mark.parametrize("kind", ["p-mmse", "lp-mmse/n-opt"])
def test_ues_that_miss_their_commands_send_at_their_old_powers_into_the_planned_combiners(kind):
    scenario = small_network(kind, POOL)
    step = second_step(scenario, {"control.loss": 1}, {"tx_power_mw": 100 * OLD_SHARES}, {"tx_power_mw": 100 * SHARES})
    assert step.ues["tx_power_mw"].to_numpy() == pytest.approx(100 * OLD_SHARES)
    assert rates(step) == pytest.approx(modelled(scenario, step, OLD_SHARES, SHARES), abs=TOLERANCE)
    assert np.max(rates(step_of(scenario, tx_power_mw=100 * OLD_SHARES)) - rates(step)) > 4 * TOLERANCE


def test_an_ap_that_misses_its_allocation_combines_and_precodes_with_the_old_powers():
    scenario = small_network("lp-mmse/opt", POOL)
    serves = spent_mw(step_of(scenario.replace(FEW_DRAWS))) > 0
    old, new = (
        {"tx_power_mw": 100 * share, "downlink_power_mw": 40 * serves * share[:, None]}
        for share in (OLD_SHARES, SHARES)
    )
    step = second_step(scenario, {"fronthaul.per_ap": [{"ap": 0, "loss": 1}]}, old, new)
    at_aps = np.where(serves & (np.arange(3) == 0), OLD_SHARES[:, None], SHARES[:, None])
    assert spent_mw(step) == pytest.approx(40 * serves * at_aps)
    sent = at_aps[np.arange(4), np.where(serves, POWER_DBM, -np.inf).argmax(axis=1)]
    assert step.ues["tx_power_mw"].to_numpy() == pytest.approx(100 * sent)
    assert 0 < step.metrics["stale_powers"] < 4
    assert rates(step) == pytest.approx(modelled(scenario, step, sent, SHARES, at_aps=at_aps), abs=TOLERANCE)


def test_without_a_report_the_other_aps_carry_the_precoders_within_their_limits():
    scenario = small_network("p-mmse", POOL | SLOW_REPORT | {"power.downlink": "max-min"})
    step = step_of(scenario, tx_power_mw=100 * SHARES)
    assert (step.metrics["reports_missing"], step.metrics["stale_powers"]) == (1, 0)
    assert spent_mw(step)[:, 0].sum() == 0
    assert spent_mw(step).sum(axis=0).max() <= 10**2.3 * (1 + 1e-12)
    assert rates(step) == pytest.approx(modelled(scenario, step, SHARES, SHARES, unheard=[0]), abs=TOLERANCE)


@pytest.mark.parametrize("changes", [REUSE, CI, REUSE | OFF_CARRIER, {"radio.cyclic_prefix": 2}], ids=names)
def test_the_short_cut_of_plain_mr_gives_the_rates_of_the_long_way(changes):
    quick = small_network("mr", changes)
    own = cfemu.Combiner(cfemu.blocks.mr_combiner, at="ap")
    long = quick.replace({"spectral_efficiency.processing": own, "spectral_efficiency.estimator": "wiener"})
    quick_rates, long_rates = (rates(step_of(each, tx_power_mw=100 * SHARES)) for each in (quick, long))
    assert quick_rates == pytest.approx(long_rates, abs=TOLERANCE)


@pytest.mark.parametrize("lsfd", ["none", "n-opt", "opt"])
def test_mr_meets_its_closed_form_with_a_silenced_ue_and_one_without_a_link(lsfd):
    case = BOOK | {"D": np.array(BOOK["D"]) * (np.arange(8) != 7)[:, None]}
    power_mw = np.array([3, 100, 0, 40, 0.01, 1, 100, 100])
    step = step_of(scenario_of(case, processing(f"mr/{lsfd}")), tx_power_mw=power_mw)
    # A UE without a link sends no pilot either.
    served = case | {name: np.array(case[name])[:7] for name in ("gain_over_noise_db", "pilot", "D")}
    sinr = closed_form.uplink_terms(served, lsfd, power_mw[:7]).sinr(power_mw[:7])
    assert rates(step)[0] == pytest.approx([*closed_form.spectral_efficiency(case, sinr), 0], abs=1e-9)
    assert step.ues["tx_power_mw"].to_numpy() == pytest.approx([*power_mw[:7], 0])


@pytest.mark.parametrize("kind", ["mr", "mr/opt", "lp-mmse", "p-mmse"])
def test_nobody_decodes_a_ue_that_was_silenced_and_sends_all_the_same(kind):
    scenario, silenced = small_network(kind, POOL | FEW_DRAWS), {"tx_power_mw": [100, 0, 100, 100]}
    step = second_step(scenario, {"control.loss": 1}, {}, silenced)
    obeyed = second_step(scenario, {"control.loss": 0}, {}, silenced)
    assert step.ues["tx_power_mw"][1] == pytest.approx(100)
    assert rates(step)[0, 1] == 0
    assert np.all(rates(step)[0, [0, 2, 3]] < rates(obeyed)[0, [0, 2, 3]])


def zero_forcing(estimates, covariance, wanted):
    return (np.linalg.inv(estimates @ estimates.conj().mT) @ estimates)[..., wanted, :]


@pytest.mark.parametrize("place", ["cpu", "ap"])
def test_an_own_combiner_is_not_given_a_silenced_ue(place):
    """Its row of zeros would make zero-forcing singular. With a pilot each, the others fare as if it were away."""
    changes = {"scheduler.pilots": 4, "scheduler.association": "all", "radio.antennas": 8, "radio.subcarriers": 16}
    changes |= {"scheduler.pilot_assignment": "greedy", "spectral_efficiency.draws": 500}
    scenario = small_network("mr", POOL | changes)
    scenario = scenario.replace({"spectral_efficiency.processing": cfemu.Combiner(zero_forcing, at=place)})
    silenced = rates(step_of(scenario, tx_power_mw=[100, 0, 100, 100]))[0]
    away = rates(step_of(scenario.replace({"events": [{"round": 0, "ue": 1, "state": "down"}]})))[0]
    assert silenced[1] == 0
    assert silenced == pytest.approx(away, abs=0.2)


@pytest.mark.parametrize(("kind", "place"), [("mmse", "cpu"), ("l-mmse/opt", "ap")])
@pytest.mark.parametrize("estimator", ["ls", cfemu.blocks.wiener_estimator], ids=["ls", "own"])
def test_an_own_combiner_gets_the_powers_that_a_built_in_one_gets(kind, place, estimator):
    ours = small_network(kind, REUSE | FEW_DRAWS | {"spectral_efficiency.estimator": estimator})
    own = ours.replace({"spectral_efficiency.processing": cfemu.Combiner(cfemu.blocks.mmse_combiner, at=place)})
    power_mw = [5, 100, 0, 15]
    assert rates(step_of(own, tx_power_mw=power_mw)) == pytest.approx(rates(step_of(ours, tx_power_mw=power_mw)))


@pytest.mark.parametrize("changes", [POOL, REUSE | OFF_CARRIER], ids=["pool", "leaks"])
@pytest.mark.parametrize("kind", ["mr", "lp-mmse/n-opt", "p-mmse"])
def test_neither_direction_depends_on_the_rule_of_the_other(kind, changes):
    scenario = small_network(kind, changes | FEW_DRAWS)
    up, down = {"power.uplink": "max-min"}, {"power.downlink": "max-min"}
    only_up, only_down, both = (rates(step_of(scenario.replace(rules))) for rules in (up, down, up | down))
    assert both == pytest.approx(np.array([only_up[0], only_down[1]]), rel=1e-9)
    assert np.abs(only_up - only_down).max(axis=1).min() > 0.05


@pytest.mark.parametrize("kind", ["mr", "lp-mmse", "p-mmse"])
@pytest.mark.parametrize("rule", ["equal", "fractional", "max-min"])
def test_no_ap_passes_its_limit_with_coarse_powers_and_lost_messages(kind, rule):
    sections = {
        "rounds": 4,
        "network": {"aps": 5, "ues": 7, "area_m": 45},
        "radio": {"powers": "absolute", "subcarriers": 16, "cyclic_prefix": 4},
        "mobility": {"speed_mps": 60},
        "fronthaul": {"loss": 0.3},
        "spectral_efficiency": {"processing": kind, "draws": 16, "ap_power_dbm": 20},
        "power": {"downlink": rule, "bits": 2, "range_db": 9},
    }
    rounds = cfemu.run(sections, mode="inprocess", links=True)["rounds"]
    fullest_mw = max(link_powers_mw(entry["links"], (7, 5)).sum(axis=0).max() for entry in rounds)
    assert 50 < fullest_mw <= 100 * (1 + 1e-12)


def test_the_fractional_uplink_goes_by_the_gains_after_the_open_loop_rule():
    scenario = small_network("mr", POOL | OPEN_LOOP | {"power.uplink": "fractional"})
    step, limit = step_of(scenario), limit_mw(scenario)
    serves = spent_mw(step) > 0
    claim = np.sum(serves * 10 ** (np.array(POWER_DBM) / 10) * limit[:, None], axis=1) ** -0.5
    expected_mw = limit * claim / np.max((serves @ serves.T) * claim, axis=1)
    assert step.ues["tx_power_mw"].to_numpy() == pytest.approx(expected_mw)
    assert terms_of(scenario).uplink.limit_mw == pytest.approx(limit)
    assert np.ptp(limit) > 10
