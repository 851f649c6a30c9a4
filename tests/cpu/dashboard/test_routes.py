import subprocess
import sys
from collections.abc import Callable
from contextlib import closing
from typing import Any

import httpx
import numpy as np
import pytest

import cfemu
from cfemu_cpu.dashboard.series import series_of
from cfemu_cpu.instruments.record import Record
from cfemu_cpu.results.run import Run
from cfemu_cpu.store.packing import PackedRound
from cfemu_cpu.store.runs import TEMPORARY, Store
from cfemu_shared.scenario.script import Script

Finished = Callable[..., str]

APS = 8
SMALL = {"aps": APS, "ues": 25, "area_m": 40}


def slots(http: httpx.Client, run_id: str, round_index: int = 0) -> list[dict[str, Any]]:
    views = [http.get(f"/v1/runs/{run_id}/view/rounds/{round_index}/aps/{ap}").json() for ap in range(APS)]
    return [slot for view in views for slot in view["slots"]]


def is_clean(window: dict[str, Any]) -> bool:
    return window["pilot"] == "present" and not window["hit_by"] and not window["foreign_hits"]


@pytest.mark.parametrize("scheduler", [{"scheme": "aps"}, {"scheme": "ci"}, {"scheme": "master-ap", "pilots": 25}])
def test_the_windows_lie_exactly_on_the_received_channels(
    http: httpx.Client, finished: Finished, scheduler: dict[str, Any]
) -> None:
    network = SMALL | {"area_m": 5}
    found = slots(http, finished(network=network, scheduler=scheduler, radio={"snr_db": None}))
    assert len(found) >= APS
    for slot in found:
        marked = [tap for w in slot["windows"] for tap in range(w["start"], w["start"] + w["taps"])]
        assert marked == np.flatnonzero(np.array(slot["power_db"]) > -100).tolist()
        assert all(map(is_clean, slot["windows"]))
        assert not slot["strays"]


@pytest.mark.parametrize(
    "scheduler",
    [{"scheme": "aps"}, {"scheme": "ci"}, {"scheme": "master-ap"}, {"scheme": "aps", "symbol_reuse": "colouring"}],
)
def test_a_window_is_marked_if_and_only_if_it_is_damaged(
    http: httpx.Client, finished: Finished, scheduler: dict[str, Any]
) -> None:
    run_id = finished(
        rounds=5,
        network=SMALL | {"area_m": 100},
        scheduler=scheduler,
        radio={"snr_db": None},
        control={"loss": 0.3},
        mobility={"speed_mps": 50},
    )
    windows = [window for index in (2, 3, 4) for slot in slots(http, run_id, index) for window in slot["windows"]]
    assert any(window["hit_by"] or window["foreign_hits"] for window in windows)
    assert [is_clean(window) for window in windows] == [window["mse"] < 1e-9 for window in windows]


def test_the_map_and_the_profiles_agree_with_the_metrics(http: httpx.Client, finished: Finished) -> None:
    run_id = finished(rounds=4, network=SMALL, control={"loss": 0.3}, mobility={"speed_mps": 50})
    view, found = http.get(f"/v1/runs/{run_id}/view/rounds/3").json(), slots(http, run_id, 3)
    silent, stale, unreleased = (int(view["metrics"][f"{kind}_links"]) for kind in ("silent", "stale", "unreleased"))
    assert min(silent, stale, unreleased) > 0
    assert len(view["sound"]["ap"]) == view["metrics"]["links"] - silent - stale
    assert (len(view["missing"]["ap"]), len(view["stray"]["ap"])) == (silent, stale + unreleased)
    kinds = sorted(stray["kind"] for slot in found for stray in slot["strays"])
    assert kinds == ["stale"] * stale + ["unreleased"] * unreleased
    assert sum(window["pilot"] == "silent" for slot in found for window in slot["windows"]) == silent


@pytest.mark.parametrize("scheme", ["aps", "ci"])
def test_silent_windows_hold_noise_at_the_level_shown(http: httpx.Client, finished: Finished, scheme: str) -> None:
    run_id = finished(network=SMALL, scheduler={"scheme": scheme}, control={"loss": 1})
    found = slots(http, run_id)
    assert {window["pilot"] for slot in found for window in slot["windows"]} == {"silent"}
    mean_db = 10 * np.log10(np.mean(10 ** (np.array([slot["power_db"] for slot in found]) / 10)))
    assert mean_db == pytest.approx(http.get(f"/v1/runs/{run_id}/view/rounds/0/aps/0").json()["noise_db"], abs=0.7)


def test_a_long_run_is_sampled() -> None:
    run, scenario = Run(id="long", rounds_wanted=1001, rounds_done=1001), cfemu.Scenario()
    with closing(Store(TEMPORARY)) as store:
        store.add(run, scenario)
        for index in range(1001):
            record = Record(index, {"links": 2 * index})
            run.summary.add(record.metrics)
            store.add_round(run, PackedRound.of(record))
        found = series_of(run, Script(scenario), store, run.kept_rounds, 0)
    assert (found.stride, found.rounds) == (3, list(range(0, 1001, 3)))
    assert found.metrics == {"links": list(range(0, 2001, 6))}


def test_a_series_has_the_kept_rounds_and_the_events_that_have_acted(http: httpx.Client, finished: Finished) -> None:
    events = [{"round": 1, "ue": 2, "state": "down"}, {"round": 6, "ap": 0, "state": "down"}]
    path = f"/v1/runs/{finished(rounds=6, keep_rounds=4, network=SMALL, events=events)}/view"
    for query, rounds in {
        "": [2, 3, 4, 5],
        "newest=3": [3, 4, 5],
        "newest=3&from_round=5": [5],
        "from_round=9": [],
    }.items():
        series = http.get(f"{path}/series?{query}").json()
        assert (series["rounds"], series["metrics"]["ues_down"]) == (rounds, [1] * len(rounds))
        assert series["events"] == events[:1]
    assert [http.get(f"{path}/rounds/{index}").status_code for index in (1, 2)] == [404, 200]


def test_what_does_not_exist_is_refused_by_name(http: httpx.Client, finished: Finished) -> None:
    viewed, blind, deleted = finished(network=SMALL), finished({"view": False}, network=SMALL), finished(network=SMALL)
    assert http.get(f"/v1/runs/{deleted}/view").is_success
    http.delete(f"/v1/runs/{deleted}")
    for path, message in {
        f"/v1/runs/{viewed}/view/rounds/1": "no view of round 1",
        f"/v1/runs/{viewed}/view/rounds/0/aps/{APS}": f"no AP {APS}",
        f"/v1/runs/{blind}/view/rounds/0": "no view of round 0",
        f"/v1/runs/{deleted}/view": "there is no run",
        "/static/routes.py": "no such file",
    }.items():
        answer = http.get(path)
        assert (answer.status_code, message in answer.json()["error"]) == (404, True), path


def test_the_page_has_a_strict_policy(http: httpx.Client) -> None:
    policy = http.get("/").headers["content-security-policy"]
    assert "default-src 'none'" in policy
    assert "unsafe" not in policy


@pytest.mark.slow
def test_the_cpu_starts_without_pandas() -> None:
    code = "import sys, cfemu_cpu.app; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert "cfemu_cpu.dashboard.routes" in loaded
    assert "pandas" not in loaded
