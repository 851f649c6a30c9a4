"""The study of power control, on a small network."""

import importlib

import numpy as np
import pandas as pd
import pytest

from tests.manual.test_examples import STUDIES, run

pytestmark = pytest.mark.slow

APS, UES, SEED = 12, 12, 3


@pytest.fixture
def power(monkeypatch):
    monkeypatch.syspath_prepend(STUDIES)
    return importlib.import_module("power")


@pytest.mark.parametrize(("rule", "exponent"), [("max-min", 0), ("fractional", -0.7)])
def test_a_replay_gives_the_rates_of_a_run_with_rounded_old_or_lost_powers(power, rule, exponent):
    walk = power.record(APS, UES, SEED, power.moving(power.DRIVING_MPS))
    shares = power.rounded(next(each[2] for each in walk.rules() if each[:2] == (rule, exponent)))
    settings = power.max_min_with() if rule == "max-min" else power.fractional(exponent)
    settings |= power.moving(power.DRIVING_MPS) | {"rounds": power.RECORDED_ROUNDS}
    rounds = np.arange(power.RECORDED_ROUNDS)

    def played(changes, holds_schedule):
        return power.played(power.network(APS, UES, SEED, settings | changes), holds_schedule)

    fresh = played({}, holds_schedule=True)
    assert fresh == pytest.approx(walk.rates(shares)[1:], rel=1e-6)
    never_updated = played({"scheduler.update_every": len(rounds)}, holds_schedule=False)
    assert never_updated == pytest.approx(walk.rates(shares[0 * rounds])[1:], rel=1e-6)

    outage = [{"round": 3, "set": {"control.loss": 1}}, {"round": 7, "set": {"control.loss": 0}}]
    is_lost = np.tile((rounds >= 3) & (rounds < 7), (UES, 1)).T
    with_outage = played({"events": outage}, holds_schedule=True)
    assert with_outage == pytest.approx(walk.rates(power.last_heard(shares, is_lost))[1:], rel=1e-6)
    assert with_outage != pytest.approx(fresh, rel=0.01)


def test_no_seed_chooses_its_own_setting_and_a_crossover_is_interpolated(power):
    point = {"question": "distance", "merit": "weakest", "x": 1, "rule": "max-min"}
    runs = pd.DataFrame(point | {"seed": [1, 1, 2, 2], "setting": list("abab"), "rate": [5, 1, 2, 3]})
    assert list(power.with_best_settings(runs)["setting"]) == ["b", "a"]

    rates = {"rule": ["max-min"] * 3 + ["fractional"] * 3, "x": [1, 2, 4] * 2, "rate": [9, 8, 2, 7, 7, 5]}
    crossover = power.crossovers(pd.DataFrame(point | rates | {"seed": 1}))
    assert list(crossover["crossover"]) == pytest.approx([2.5])


def test_max_min_gains_with_bits_loses_with_age_and_loss_and_costs_its_commands(tmp_path):
    run(STUDIES / "power.py", "--seeds", 2, "--aps", 12, "--ues", 8, "--out", tmp_path)
    assert (tmp_path / "power.png").read_bytes().startswith(b"\x89PNG")
    summary = pd.read_csv(tmp_path / "power_summary.csv").query("merit == 'weakest' and rule == 'max-min'")
    percent = summary.set_index(["question", "x"])["of_ideal"].sort_index()
    assert percent["bits"].is_monotonic_increasing
    assert 97 < percent["bits", 8] <= 100
    assert percent["distance", 15] < percent["distance", 1.5] < percent["distance", 0.15]
    assert percent["loss in drops", 0.3] < percent["loss at 15 m/s", 0.3] < percent["loss at 1.5 m/s", 0.3]

    costs = pd.read_csv(tmp_path / "power_costs.csv", index_col=["rule", "signalling"])
    # Ten commands a second, with 6 bits of power, 3 of kind, 16 of sequence number, 4 for the AP and 3 for the UE.
    assert list(costs.loc[("max-min", "full"), ["powers_bps", "with_headers_bps"]]) == pytest.approx([60, 320])
    assert costs.loc[("max-min", "delta"), "powers_bps"] < 60
