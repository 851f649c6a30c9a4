"""Stepping through a run, and the arrays of a step against the plain formulas."""

import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cfemu
from cfemu.testing.results import assert_same_results
from cfemu_ap.access_points import AccessPoints
from tests.faults.scenarios import STATEFUL
from tests.rules import restless, strongest_ue
from tests.support import MODES, local, one_ap

PINNED = tomllib.loads((Path(__file__).parents[1] / "pinned" / "scenarios.toml").read_text())
SMALL = {"network": {"aps": 4, "ues": 9, "area_m": 45}, "rounds": 3}


@pytest.fixture(params=MODES)
def emulator(request):
    place = (
        {"mode": "inprocess"} if request.param == "inprocess" else {"cpu": request.getfixturevalue("deployment").url}
    )
    return lambda scenario, **options: cfemu.Emulator(scenario, **place, **options)


@pytest.mark.parametrize("name", PINNED)
def test_stepping_gives_the_numbers_of_run(emulator, name):
    expected = local(**PINNED[name])
    with emulator(PINNED[name]) as network:
        for entry in expected["rounds"]:
            assert network.observe().round == network.observe().round == entry["round"]
            step = network.step()
            assert pd.Series(step.metrics).tolist() == pytest.approx(pd.Series(entry["metrics"]).tolist(), nan_ok=True)
            for table in ("links", "ues"):
                rows = pd.DataFrame(entry[table]).map(lambda value: np.nan if value is None else value)
                pd.testing.assert_frame_equal(getattr(step, table), rows, rtol=1e-9, atol=0)
        result = network.result(links=True)
    assert_same_results(result, expected)
    assert (result["status"], result["paused"], result["warnings"]) == ("complete", False, expected["warnings"])


@pytest.mark.slow
def test_by_default_it_starts_services_and_keeps_the_result_after_they_are_gone():
    with cfemu.Emulator(SMALL, ap_hosts=1) as network:
        network.step()
        assert (network.result()["status"], network.result()["paused"]) == ("running", True)
    result = network.result()
    assert (result["status"], result["paused"], result["rounds_done"]) == ("cancelled", False, 1)
    assert result["rounds"][0]["wire"]["requests"] == 4
    with pytest.raises(cfemu.InputError, match="before the end of the `with` block"):
        network.result(links=True)
    with pytest.raises(cfemu.InputError, match="is closed"):
        network.step()


def test_a_loop_of_observe_and_step_equals_the_function_and_says_what_it_did(emulator):
    with emulator(STATEFUL) as network:
        for _ in range(STATEFUL.rounds):
            problem = network.observe()
            network.step(restless(problem))
            problem.rx_power_dbm[...] = problem.ue_positions_m[...] = 0
        result = network.result(links=True)
        with pytest.raises(cfemu.InputError, match="rounds = 16, and all are played"):
            network.step()
    assert_same_results(result, cfemu.run(STATEFUL, scheme=restless, mode="inprocess", links=True))
    assert "stand in for the scheme 'aps'" in result["warnings"][-2]
    assert "no effect between two updates" in result["warnings"][-1]


def test_a_schedule_in_place_of_the_function_is_not_passed_off_as_its_work(emulator):
    with emulator(SMALL, scheme=strongest_ue) as network:
        network.step()
        assert network.result()["warnings"] == []
        network.step(cfemu.Schedule([], [], []))
        (warning,) = network.result()["warnings"]
    assert "stand in for the scheme 'tests.rules:strongest_ue'" in warning


def test_it_warns_of_idle_keys_as_run_does(emulator):
    with emulator(SMALL | {"scheduler": {"pilots": 4, "options": {"read": 1, "unread": 2}}}) as network:
        assert network.observe().options["read"] == 1
        network.step()
        idle = [text.partition(" has no effect")[0] for text in network.result()["warnings"]]
    assert idle == ["scheduler.pilots", "scheduler.options.unread"]


def test_a_refused_schedule_loses_nothing(emulator):
    moving = SMALL | {"mobility": {"speed_mps": 50}}
    with emulator(moving) as network:
        for _ in range(3):
            with pytest.raises(cfemu.InputError, match="the schedule serves UE 1 at AP 0 with a pilot that overlaps"):
                network.step(cfemu.Schedule([0, 0], [0, 1], [0, 0]))
            with pytest.raises(cfemu.InputError, match=r"gave list, where a cfemu\.Schedule is needed"):
                network.step([])
            network.step()
        assert_same_results(network.result(links=True), local(**moving))


def test_a_controller_needs_a_name_and_no_function(emulator):
    with emulator(SMALL | {"scheduler": {"scheme": "lab:mine", "pilot_kind": "comb"}}) as network:
        with pytest.raises(cfemu.InputError, match="'lab:mine' is a function"):
            network.step()
        while network.result()["status"] == "running":
            network.step(strongest_ue(network.observe()))
        result = network.result(links=True)
    assert result["warnings"] == []
    assert result["summary"]["control_bits_per_link"] == 2
    assert_same_results(
        result, cfemu.run(SMALL, scheme=cfemu.Scheme(strongest_ue, "comb"), mode="inprocess", links=True)
    )


def test_a_round_that_passes_a_limit_ends_the_run_with_the_reason(emulator):
    radio = {"subcarriers": 4096, "cyclic_prefix": 1, "symbols": 64, "antennas": 64}
    with emulator({"network": one_ap([1, 1, 1]), "radio": radio}) as network:
        for _ in range(2):
            with pytest.raises(cfemu.InputError, match="AP 0 would hear"):
                network.step()
        assert (network.result()["status"], network.result()["cause"]) == ("failed", "input")


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"scheduler.scheme": "ci", "radio.antennas": 3},
        {"scheduler.scheme": "master-ap", "scheduler.pilots": 6, "radio.powers": "absolute"},
        {"radio.profile": "tdl-a", "radio.profile_energy": 0.9, "control.loss": 0.3},
        {"radio.profile": "tdl-c", "radio.delay_spread_ns": 800, "radio.profile_energy": 0.8},
        {"radio.timing_error_samples": 1.5, "radio.tap_error_mean": 2, "mobility.speed_mps": 30},
    ],
    ids=str,
)
def test_the_impulse_responses_give_each_links_mse(emulator, changes):
    scenario = cfemu.Scenario.load(SMALL, changes)
    with emulator(scenario) as network:
        steps = [network.step() for _ in range(2)]
    noise_dbm = -174 + 10 * np.log10(64 * 120e3) + scenario.radio.noise_figure_db
    for step in steps:
        assert len(step.links) > 4
        for link in step.links.itertuples():
            true, estimated = step.true_cir(link.ue, link.ap), step.estimated_cir(link.ue, link.ap)
            gain = 10 ** ((link.rx_power_dbm - noise_dbm) / 10) if scenario.radio.powers == "absolute" else 1
            assert true.shape == estimated.shape
            assert np.count_nonzero(estimated, axis=1).tolist() == [link.taps] * scenario.radio.antennas
            assert np.mean(np.sum(np.abs(true - estimated) ** 2, axis=1)) / gain == pytest.approx(link.mse, rel=1e-9)


def test_an_ap_receives_the_sum_of_its_ues_pilots_through_their_true_channels(emulator):
    with emulator(SMALL | {"radio": {"snr_db": None, "antennas": 2, "symbols": 2}}) as network:
        step = network.step()
    nu = np.arange(64)
    for ap, links in step.links.groupby("ap"):
        expected = np.zeros((2, 160), dtype=complex)
        for link in links.itertuples():
            body = np.fft.ifft(np.exp(-1j * np.pi * nu**2 / 64 - 2j * np.pi * nu * link.offset / 64), norm="ortho")
            true = step.true_cir(link.ue, ap)
            expected += [np.convolve(np.tile([*body[-16:], *body], 2), taps)[:160] for taps in true]
            assert true.shape == (2, link.taps)
            assert step.estimated_cir(link.ue, ap) == pytest.approx(true, abs=1e-6)
        assert step.received(ap) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("changes", [{}, {"mobility.speed_mps": 90, "radio.timing_error_samples": 1}], ids=str)
def test_a_link_that_nobody_hears_has_the_channel_that_it_would_have_had(emulator, changes):
    scenario = cfemu.Scenario.load(SMALL, {"radio.powers": "absolute"} | changes)
    with emulator(scenario) as network, emulator(scenario, scheme=lambda _: cfemu.Schedule([], [], [])) as idle:
        pairs = [(network.step(), idle.step()) for _ in range(3)]
    for heard, unheard in [*pairs, pairs[1]]:
        assert unheard.links.empty
        assert unheard.links.dtypes.drop("state").to_dict() == heard.links.dtypes.drop("state").to_dict()
        for ue, ap in heard.links[["ue", "ap"]].to_numpy():
            assert unheard.true_cir(ue, ap) == pytest.approx(heard.true_cir(ue, ap), rel=1e-9)
    with pytest.raises(cfemu.InputError, match="AP 1 has no estimate of UE 0 in round 1"):
        unheard.estimated_cir(0, 1)
    with pytest.raises(cfemu.InputError, match="it is down, or serves nobody"):
        unheard.received(1)
    with pytest.raises(cfemu.InputError, match="ue: must be an index from 0 to 8, not -1"):
        unheard.true_cir(-1, 0)


def test_all_channels_of_a_ue_include_its_share_of_pilot_energy(emulator):
    network = {"rx_power_dbm": [[-50, -50, -50, -90]]}
    steps = []
    for energy in ("per-pilot", "per-ue"):
        with emulator({"network": network, "radio": {"powers": "absolute", "pilot_energy": energy}}) as playing:
            steps.append(playing.step())
    full, shared = steps
    assert shared.links["ap"].tolist() == [0, 1, 2]
    for ap in range(4):
        assert shared.true_cir(0, ap) == pytest.approx(full.true_cir(0, ap) / np.sqrt(3), rel=1e-6)


def test_an_ap_that_listens_in_several_slots_gives_each(emulator):
    scenario = {"network": one_ap([1] * 6 + [None]), "radio": {"snr_db": None}, "scheduler": {"scheme": "master-ap"}}
    with emulator(scenario) as network:
        step = network.step()
    with pytest.raises(cfemu.InputError, match=r"give slot as one of \[0, 1\]"):
        step.received(0)
    for slot, ues in enumerate(([0, 1, 2, 3], [4, 5])):
        power = sum(np.sum(np.abs(step.true_cir(ue, 0)) ** 2) for ue in ues)
        assert np.mean(np.abs(step.received(0, slot)[:, 16:]) ** 2) == pytest.approx(power, rel=1e-5)
    assert not step.true_cir(6, 0).any()


def test_a_host_that_gives_no_impulse_responses_is_named_and_changes_no_number(monkeypatch):
    train = AccessPoints.train
    monkeypatch.setattr(AccessPoints, "train", lambda aps, asked: train(aps, asked.model_copy(update={"cir_taps": 0})))
    with cfemu.Emulator(SMALL, mode="inprocess") as network:
        step = network.step()
    ue, ap = step.links.loc[0, ["ue", "ap"]]
    assert step.metrics == local(**SMALL)["rounds"][0]["metrics"]
    assert step.received(ap).shape == (1, 80)
    for cir in (step.true_cir, step.estimated_cir):
        with pytest.raises(cfemu.CfemuError, match="gives no impulse responses"):
            cir(ue, ap)
