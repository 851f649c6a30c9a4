"""The CPU's plan, the AP's allocation and the UE's grants are separate, and the signal shows it."""

import asyncio
from types import SimpleNamespace

import httpx
import numpy as np
import pytest

import cfemu
from cfemu.inprocess import records
from cfemu_cpu.instruments.record import Capture
from cfemu_cpu.rounds.hosts import Hosts, Ports
from cfemu_cpu.rounds.phases import ROUND
from cfemu_cpu.rounds.sequence import Rounds
from cfemu_shared.http.client import Client
from cfemu_shared.http.ports import RemoteAp, RemoteUe
from cfemu_shared.scenario.script import Script
from tests.support import assert_same_rounds, column, local, one_ap, series

QUIET = {"snr_db": None, "shadowing_db": 0}
HERE, AWAY = [5, 0], [90, 0]


def comings_and_goings(taps, places):
    """One AP. UE k stands at places[r][k] in round r."""
    trace = [[0.1 * index, ue, *place] for index, row in enumerate(places) for ue, place in enumerate(row)]
    network = {"ap_positions": [[0, 0]], "taps": [[count] for count in taps]}
    return {"rounds": len(places), "network": network, "radio": QUIET, "mobility": {"trace": trace}}


def outage(first, until, target="control"):
    return [{"round": index, "ap": 0, "target": target, "state": s} for index, s in ((first, "down"), (until, "up"))]


def harmed(entry):
    return [link["ue"] for link in entry["links"] if link["mse"] > 1e-12]


def test_a_wrong_offset_given_through_the_ues_own_route_harms_it_and_its_neighbour(deployment):
    scenario = cfemu.Scenario(network=one_ap([8, 8, 8, 8]))
    ap_url, ue_url = (next(s.url for s in deployment.services if s.role == role) for role in ("ap", "ue"))

    async def give_a_wrong_offset(state, testbed):
        message = {"ap": [0], "ue": [1], "offset": [16], "slot": [0], "seq": [0]}
        httpx.post(
            f"{ue_url}/v1/sessions/wrong/signals",
            json={"epoch": 0, "round": 0, "aps": {"first": 0, "count": 1}, "messages": message},
            headers={"authorization": f"Bearer {deployment.token}"},
            trust_env=False,
        ).raise_for_status()

    async def round_with_wrong_offset():
        client = Client(deployment.token, 30)
        ports = Ports({ap_url: RemoteAp(client, ap_url)}, {ue_url: RemoteUe(client, ue_url)})
        rounds = Rounds(Script(scenario), Hosts("wrong", ports, 1, 4), Capture())
        await rounds.open()
        record = await rounds.play(phases=[*ROUND[:3], SimpleNamespace(play=give_a_wrong_offset), *ROUND[3:]])
        for port in (*ports.aps.values(), *ports.ues.values()):
            await port.close("wrong")
        await client.close()
        return record.arrays["links.mse"]

    right, wrong = next(records(scenario)).arrays["links.mse"], asyncio.run(round_with_wrong_offset())
    assert (wrong[[1, 2]] > 100 * right[[1, 2]]).all()
    assert wrong[[0, 3]] == pytest.approx(right[[0, 3]], rel=1e-4)


def test_a_stale_offset_harms_its_own_window_and_those_it_lands_on(run):
    # UE 1 (12 taps) leaves as UE 3 (10 taps) comes. Only UE 2 moves: it belongs at 4, and stays at 16.
    # There it lands on UE 3 at 8 … 17 and on UE 4 at 18 … 22, but the windows of UE 0 and UE 5 are safe.
    sections = comings_and_goings([4, 12, 4, 10, 5, 6], [[HERE] * 3 + [AWAY] + [HERE] * 2, [HERE, AWAY] + [HERE] * 4])
    del sections["rounds"]
    results = [run(**sections, rounds=2, seed=seed, control={"loss": 0.2}) for seed in range(40)]
    seen = set()
    for before, after in (result["rounds"] for result in results):
        old = {link["ue"]: link for link in before["links"] if link["state"] == "ok"}
        if after["metrics"]["unreleased_links"]:
            continue
        wrong = [link for link in after["links"] if link["state"] != "ok"]
        landings = {
            tap
            for link in wrong
            if link["state"] == "stale"
            for tap in range(old[link["ue"]]["offset"], old[link["ue"]]["offset"] + link["taps"])
        }
        hit = [
            k["ue"] for k in after["links"] if k in wrong or landings & set(range(k["offset"], k["offset"] + k["taps"]))
        ]
        assert harmed(after) == hit
        seen.add((tuple((link["ue"], link["state"]) for link in wrong), tuple(hit)))
    assert (((2, "stale"),), (2, 3, 4)) in seen


@pytest.mark.parametrize("signalling", ["full", "delta"])
def test_a_missed_release_keeps_a_ue_sending_until_a_later_update_repairs_it(run, signalling):
    # UE 2 takes over the window of UE 1, which misses its release and is still heard.
    sections = comings_and_goings([4, 6, 6], [[HERE, HERE, AWAY]] + [[HERE, AWAY, HERE]] * 3)
    result = run(**sections, control={"signalling": signalling}, events=outage(1, 3))
    assert series(result, "unreleased_links") == [0, 1, 1, 0]
    assert series(result, "silent_links") == [0, 1, 1, 0]
    assert [harmed(entry) for entry in result["rounds"]] == [[], [2], [2], []]
    assert series(result, "control_bits") == ([12, 12, 12, 12] if signalling == "full" else [12, 6, 6, 6])
    assert series(result, "release_bits") == [0, 21, 21, 21]


def test_an_unreleased_ue_is_in_the_sum_even_where_the_new_holder_is_heard(run):
    sections = comings_and_goings([6, 6], [[HERE, HERE], [AWAY, HERE]])
    results = [run(**sections, seed=seed, control={"loss": 0.3})["rounds"][1] for seed in range(20)]
    heard = [entry for entry in results if entry["links"][0]["state"] == "ok"]
    assert {(entry["metrics"]["unreleased_links"], len(harmed(entry))) for entry in heard} == {(0, 0), (1, 1)}


def test_an_unreleased_ue_keeps_its_unit_power_below_the_mask():
    # The window of UE 1 lacks its own channel, and holds that of UE 0 instead: two errors of unit power.
    sections = comings_and_goings([16, 16], [[HERE, AWAY], [AWAY, HERE]]) | {"radio": QUIET | {"antennas": 64}}
    assert series(local(**sections, events=outage(1, 2)), "mse")[1] == pytest.approx(2, rel=0.1)


def test_an_ap_cut_off_from_the_cpu_trains_on_its_old_allocation(run):
    sections = comings_and_goings([4, 6, 6], [[HERE, HERE, AWAY]] + [[AWAY, HERE, HERE]] * 2)
    late = run(**sections, fronthaul={"delay_ms": 50})
    assert series(late, "unallocated_links") == [2, 1, 0]
    assert series(late, "outdated_links") == [0, 1, 0]
    assert series(late, "stale_links") == [0, 0, 0]
    for target in ("fronthaul", "ap"):
        down = run(**sections, events=outage(1, 2, target))
        assert series(down, "reports_missing") == [0, 1, 0]
        assert series(down, "mse_planned") == pytest.approx([0, 1, 0], abs=1e-12)
        assert (series(down, "report_bits")[1] == 0) == (target == "ap")


@pytest.mark.parametrize("signalling", ["full", "delta"])
def test_reordered_and_lost_messages_settle_once_the_network_stands_still(signalling):
    generator = np.random.default_rng(0)
    trace = [[time_s, ue, *generator.uniform(0, 60, 2)] for ue in range(30) for time_s in (0, 1)]
    link = {"jitter_ms": 350, "loss": 0.3, "retries": 1, "timeout_ms": 120}
    result = local(
        rounds=50,
        network={"aps": 10, "ues": 30, "area_m": 60},
        radio=QUIET,
        mobility={"trace": trace},
        control=link | {"signalling": signalling},
        fronthaul=link,
    )
    for name in ("silent_links", "stale_links", "unreleased_links", "unallocated_links", "outdated_links"):
        assert max(series(result, name)) > 0
        assert series(result, name)[-1] == 0
    assert (series(result, "control_bits")[-1] == 0) == (signalling == "delta")


def test_impaired_links_give_the_same_on_any_hosts(run_over_http):
    link = {"delay_ms": 1, "jitter_ms": 130, "loss": 0.2, "burst_length": 2, "retries": 2, "timeout_ms": 40}
    sections = {
        "rounds": 8,
        "mobility": {"speed_mps": 15},
        "timing": {"deadline_ms": 80},
        "scheduler": {"placement": "sticky", "update_every": 2},
        "control": link | {"signalling": "delta", "rate_mbps": 0.05, "per_ap": [{"ap": 70, "retries": 5}]},
        "fronthaul": link | {"shared": True, "rate_mbps": 2},
        "events": outage(2, 5, "ap"),
    }
    result = run_over_http(**sections)
    assert {"ok", "silent", "stale", "unallocated"} == set(column(result, "state"))
    assert_same_rounds(result, local(**sections))
