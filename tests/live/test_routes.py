"""Pause, step, resume and events, over plain HTTP."""

import time
from concurrent.futures import ThreadPoolExecutor

import pytest

import cfemu
from cfemu.testing.results import assert_same_results
from cfemu.testing.waiting import wait_for
from tests.faults.scenarios import WITH_DATA
from tests.live.scenarios import CHANGES, SMALL, assert_replays
from tests.support import series

LONG = SMALL | {"rounds": 10**6, "mobility": {"speed_mps": 20}}
LOSS = {"set": {"control.loss": 0.5}}


def test_a_run_is_paused_stepped_changed_and_resumed(bench, http):
    run = bench.start(WITH_DATA.replace({"rounds": 10**6}))
    path = f"/v1/runs/{run}"
    bench.wait(run, rounds=2)
    head = http.post(f"{path}/pause").json()
    paused_at = head["rounds_done"]
    assert (head["status"], head["paused"]) == ("running", True)
    assert http.post(f"{path}/pause").json() == head
    for index, change in enumerate(CHANGES, paused_at):
        assert http.post(f"{path}/events", json=change).json() == change | {"round": index}
        assert http.get(f"{path}/problem").json()["event_count"] == index - paused_at + 1
        assert http.post(f"{path}/step").json()["round"] == index
    assert http.post(f"{path}/resume").json()["paused"] is False
    assert http.post(f"{path}/step").status_code == http.get(f"{path}/problem").status_code == 409
    bench.wait(run, rounds=paused_at + len(CHANGES) + 3)
    bench.cpu.cancel(run)
    result = bench.result(run)
    assert http.get(f"{path}/events?offset=1").json()["events"] == result["scenario"]["events"][1:]
    assert_replays(result)


def test_changes_that_race_with_a_run_at_full_speed_act_in_the_round_that_they_name(bench):
    run = bench.start(LONG)

    def switch(ap):
        return [bench.change(run, {"ap": ap, "state": state}) for state in ("down", "up") * 8 + ("down",)]

    bench.wait(run, rounds=1)
    with ThreadPoolExecutor(3) as pool:
        events = [event for answers in pool.map(switch, range(3)) for event in answers]
    bench.wait(run, rounds=max(event["round"] for event in events) + 2)
    bench.cpu.cancel(run)
    result = bench.result(run)
    states = [{e["ap"]: e["state"] for e in events if e["round"] <= index} for index in range(result["rounds_done"])]
    assert series(result, "aps_down") == [list(state.values()).count("down") for state in states]
    assert len({event["round"] for event in events}) > 1
    assert_replays(result)


@pytest.mark.parametrize(
    ("change", "key", "complaint"),
    [
        ({"set": {"network.aps": 3}}, "set.network.aps", "cannot change in mid-run"),
        ({"set": {"control.los": 0}}, "set.control.los", "the nearest known key is control.loss"),
        ({"ap": 9, "state": "down"}, "ap", "must be below network.aps (9)"),
        (LOSS | {"round": 1}, "round", "must be left out"),
        ({"set": {"control.loss": 0.6}}, "control.burst_length", "a later event of the scenario"),
        ({"set": {"radio.doppler_hz": 1e7}}, None, "radio.doppler_hz"),
        ({"set": {"radio.noise_dbm": -250}}, None, "dB over the noise"),
        ({"set": {"timing.deadline_ms": 99.999}}, None, "timing.round_ms"),
        ({"set": {"data.quantiser": "none"}}, None, "a capture holds O-RAN frames"),
    ],
)
def test_a_bad_event_is_refused_and_the_run_goes_on_as_it_was(bench, http, change, key, complaint):
    scenario = WITH_DATA.replace({"rounds": 3, "events": [{"round": 2, "set": {"control.burst_length": 1}}]})
    run = bench.cpu.start(scenario, paused=True, pcap=True)
    bench.step(run)
    refusal = http.post(f"/v1/runs/{run}/events", json=change)
    assert (refusal.status_code, complaint in refusal.json()["error"]) == (422, True)
    assert [problem["key"] for problem in refusal.json()["problems"]] == ([key] if key else [])
    bench.resume(run)
    assert_same_results(bench.result(run), cfemu.run(scenario, mode="inprocess", links=True))


def test_rates_that_cannot_be_computed_are_refused_too(bench):
    rates = {"radio": {"powers": "absolute"}, "spectral_efficiency": {"processing": "p-mmse", "draws": 16}}
    run = bench.start(SMALL | rates, paused=True)
    with pytest.raises(cfemu.InputError, match="this processing allows 120 dB"):
        bench.change(run, {"set": {"radio.noise_dbm": -250}})
    assert bench.change(run, {"set": {"spectral_efficiency.draws": 32}})["round"] == 0


MOVE_ONTO_THE_AP, QUIETER = {"ue": 0, "position_m": [0, 0]}, {"set": {"radio.noise_dbm": -150}}


@pytest.mark.parametrize(
    ("settings", "accepted", "refused"),
    [
        ({}, [QUIETER], MOVE_ONTO_THE_AP),
        ({}, [MOVE_ONTO_THE_AP], QUIETER),
        ({"scheduler.scheme": "octave:mine"}, [], {"set": {"radio.noise_dbm": -250}}),
        ({"events": [{"round": 2, "set": {"radio.tx_power_dbm": 60}}]}, [], QUIETER),
    ],
)
def test_the_trial_round_knows_of_moves_of_own_schemes_and_of_later_events(settings, accepted, refused):
    link = {"rounds": 3, "network": {"ap_positions": [[0, 0]], "ue_positions": [[12, 0]]}, "data": {}}
    scenario = cfemu.Scenario(**link | {"radio": {"powers": "absolute", "shadowing_db": 0}} | settings)
    with cfemu.Emulator(scenario, mode="inprocess") as network:
        for change in accepted:
            network.change(change)
        with pytest.raises(cfemu.InputError, match="120 dB over the noise"):
            network.change(refused)


def test_a_repeated_event_counts_once_and_a_run_that_has_ended_takes_none(bench, http):
    run = bench.start(SMALL, paused=True)
    assert bench.change(run, LOSS) == bench.change(run, LOSS)
    bench.resume(run)
    assert bench.result(run)["scenario"]["events"] == [LOSS | {"round": 0}]
    for route in ("events", "pause", "resume"):
        assert "is complete" in http.post(f"/v1/runs/{run}/{route}", json=LOSS).json()["error"]
        assert http.post(f"/v1/runs/none/{route}", json=LOSS).status_code == 404


def test_a_change_says_when_it_has_no_effect_and_takes_back_what_is_no_longer_true(bench):
    run = bench.start(SMALL, paused=True)
    for retries in (2, 3):
        bench.step(run)
        bench.change(run, {"set": {"control.retries": retries}})
    (warning,) = bench.cpu.head(run)["warnings"]
    assert warning == "control.retries has no effect where every attempt is acknowledged in time, from round 1 on"
    bench.change(run, LOSS)
    assert bench.cpu.head(run)["warnings"] == []


def test_a_run_of_a_controller_cannot_play_on_by_itself(bench, http):
    run = bench.start(SMALL | {"scheduler": {"scheme": "octave:mine"}}, paused=True)
    refusal = http.post(f"/v1/runs/{run}/resume")
    assert (refusal.status_code, "runs outside the CPU" in refusal.text) == (409, True)


def test_an_emulator_learns_of_the_changes_of_others(bench, monkeypatch):
    monkeypatch.setenv("CFEMU_TOKEN", bench.token)
    with cfemu.Emulator(SMALL, cpu=bench.url) as network:
        bench.change(network.result()["id"], {"set": {"scheduler.threshold_dbm": -50}})
        assert network.observe().candidates.rx_power_dbm.min() >= -50


@pytest.mark.slow
@pytest.mark.cfemu(ap_hosts=1, ue_hosts=1, concurrent_runs=1, host_timeout_s=300)
def test_only_runs_at_full_speed_with_an_end_take_a_turn(cfemu_bench):
    bench = cfemu_bench
    bench.start(LONG, realtime=True)
    bench.start(LONG | {"rounds": "endless"})
    first = bench.start(LONG)
    bench.wait(first, rounds=1)
    second = bench.start(LONG)
    bench.wait(first, rounds=bench.cpu.head(first)["rounds_done"] + 20)
    assert bench.cpu.head(second)["rounds_done"] == 0

    paused_at = bench.pause(first)
    bench.wait(second, rounds=1)
    bench.resume(first)
    bench.wait(second, rounds=bench.cpu.head(second)["rounds_done"] + 20)
    assert bench.cpu.head(first)["rounds_done"] == paused_at
    bench.cpu.cancel(second)
    bench.wait(first, rounds=paused_at + 1)


@pytest.mark.slow
def test_a_real_time_run_is_never_ahead_of_the_wall_clock_and_has_its_numbers(bench):
    scenario, start_s = SMALL | {"rounds": 8, "timing": {"round_ms": 150}}, time.monotonic()
    result = bench.result(bench.start(scenario, realtime=True))
    assert time.monotonic() - start_s >= 7 * 0.15
    assert result["realtime"] is True
    assert_same_results(result, cfemu.run(scenario, mode="inprocess", links=True))


@pytest.mark.slow
def test_rounds_are_late_only_in_real_time_and_steps_never(bench):
    hasty = SMALL | {"rounds": 6, "timing": {"round_ms": 0.01, "deadline_ms": 0}}
    run = bench.start(hasty, paused=True, realtime=True)
    bench.step(run, rounds=2)
    bench.resume(run)
    assert (bench.result(run)["rounds_late"], bench.run(hasty)["rounds_late"]) == (4, 0)


@pytest.mark.slow
def test_the_time_of_a_pause_is_not_lost(bench):
    run = bench.start(SMALL | {"rounds": 10**4, "timing": {"round_ms": 300}}, realtime=True)
    bench.wait(run, rounds=2)
    before = bench.cpu.pause(run)
    time.sleep(1.5)
    bench.step(run)
    after = bench.cpu.head(run)
    assert (after["rounds_late"], after["slipped_s"]) == (before["rounds_late"], before["slipped_s"])


def test_a_run_that_waits_for_its_next_round_takes_a_change_and_a_pause_at_once(bench):
    run = bench.start(SMALL | {"timing": {"round_ms": 1e6}}, realtime=True)
    wait_for(lambda: bench.cpu.head(run)["rounds_done"], "round 0")
    assert (bench.change(run, LOSS)["round"], bench.pause(run), bench.step(run)["round"]) == (1, 1, 1)
