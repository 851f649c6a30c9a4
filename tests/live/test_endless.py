"""Runs that keep only their newest rounds."""

import sqlite3
from contextlib import closing

import numpy as np
import pytest

import cfemu
from cfemu.testing.bench import Bench
from cfemu.testing.results import assert_same_results
from tests.live.scenarios import ABSOLUTE, SMALL, assert_replays, numbers, played

pytestmark = pytest.mark.slow

RATED = ABSOLUTE | {"rounds": 9, "spectral_efficiency.coherence_symbols": 100}
ENDLESS = cfemu.Scenario.load(SMALL, RATED | {"rounds": "endless", "keep_rounds": 5, "mobility.speed_mps": 9})


def test_the_means_are_of_all_rounds_and_the_pooled_percentile_of_the_kept():
    whole, newest = played(SMALL, RATED), played(SMALL, RATED | {"keep_rounds": 3})
    assert (numbers(newest), newest["first_round"], newest["rounds_done"]) == (numbers(whole)[6:], 6, 9)
    for way in ("se_uplink", "se_downlink"):
        rates = [row[way] for entry in whole["rounds"][6:] for row in entry["ues"]]
        whole["summary"][f"{way}_p5_pooled"] = pytest.approx(np.percentile(rates, 5))
    assert newest["summary"] == whole["summary"]


def test_an_endless_emulator_saves_a_result_that_ends_where_it_is():
    with cfemu.Emulator(ENDLESS, mode="inprocess") as network:
        network.change({"ap": 0, "state": "down"})
        for _ in range(7):
            network.step()
    result = network.result(links=True)
    assert (result["status"], result["rounds_wanted"], result["scenario"]["rounds"]) == ("cancelled", None, 7)
    assert_same_results(result, cfemu.run(result, mode="inprocess", links=True))


def test_what_would_wait_for_the_end_is_refused():
    for call in (cfemu.run, lambda scenario: cfemu.sweep(scenario, {"seed": [1]})):
        with pytest.raises(cfemu.InputError, match="endless"):
            call(ENDLESS)
    assert cfemu.Scenario(rounds="endless").keep_rounds == 1000
    with pytest.raises(cfemu.InputError, match="at most 1,000,000 without keep_rounds"):
        cfemu.Scenario(rounds=10**6 + 1)


def test_the_store_stays_bounded_and_the_run_outlasts_its_services(tmp_path):
    store = tmp_path / "runs.sqlite"
    with Bench(store=store, checkpoint_every=50) as bench:
        run = bench.start(ENDLESS, paused=True)
        bench.step(run, rounds=50)
        # A recovery needs this schedule, long after its round has left the result.
        bench.cpu.step(run, {"schedule": {"ap": [0], "ue": [0], "offset": [0]}})
        bench.change(run, {"set": {"control.signalling": "delta"}})
        bench.step(run, rounds=45)
        with bench.killed("cpu"), bench.killed("ap"):
            pass
        bench.step(run, rounds=2)
        after_the_restart = bench.cpu.result(run, links=True)
        bench.resume(run)
        bench.wait(run, rounds=250)
        bench.cpu.cancel(run)
        page = bench.cpu.head(run)
        assert [entry["round"] for entry in bench.result(run)["rounds"]] == [
            *range(page["first_round"], page["rounds_done"])
        ]
    with closing(sqlite3.connect(store)) as db:
        assert db.execute("SELECT count(*) FROM rounds").fetchone()[0] <= 51

    with cfemu.Emulator(cfemu.Scenario.load(after_the_restart), mode="inprocess") as twin:
        for index in range(98):
            twin.step(cfemu.Schedule([0], [0], [0]) if index == 50 else None)
        assert_same_results(after_the_restart, twin.result(links=True))


def test_pages_and_files_begin_at_the_oldest_kept_round(bench, http, tmp_path):
    run = bench.start(ENDLESS, paused=True)
    bench.change(run, {"ap": 1, "state": "down"})
    bench.step(run, rounds=8)
    page = http.get(f"/v1/runs/{run}?limit=2").json()
    assert ([entry["round"] for entry in page["rounds"]], page["next_offset"]) == ([3, 4], 5)
    result = bench.cpu.result(run, links=True)
    assert_replays(result)
    cfemu.run(result, mode="inprocess", out=tmp_path / "out")
    assert (tmp_path / "out" / "rounds.csv").read_text().splitlines()[1].startswith("3,")
