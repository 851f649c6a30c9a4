"""Stored runs, by API and by command."""

import json
from pathlib import Path

import httpx
import pytest
from prometheus_client.parser import text_string_to_metric_families

import cfemu
from cfemu.testing.bench import Bench
from cfemu.testing.waiting import wait_for
from cfemu_cpu.api.entries import ROWS_AT_ONCE
from cfemu_shared import limits
from cfemu_shared.errors import BusyError
from cfemu_shared.scenario.saved import saved_values
from cfemu_shared.sizes import size_text
from tests.faults.programs import called
from tests.faults.scenarios import ENDLESS, STATEFUL, assert_undisturbed

pytestmark = pytest.mark.slow

SMALL = {"rounds": 5, "network": {"aps": 3, "ues": 6, "area_m": 30}}


def metrics(http: httpx.Client, url: str) -> dict[str, float]:
    """By name, followed by the values of the labels."""
    families = text_string_to_metric_families(http.get(f"{url}/metrics").raise_for_status().text)
    return {" ".join([s.name, *s.labels.values()]): s.value for family in families for s in family.samples}


def sessions(bench: Bench, http: httpx.Client) -> list[float]:
    return [metrics(http, bench.service(role).url)["cfemu_sessions"] for role in ("ap", "ue")]


def test_a_posted_scenario_is_accepted_and_read_at_its_location(bench: Bench, http: httpx.Client) -> None:
    accepted = http.post("/v1/runs", json=SMALL)
    assert accepted.status_code == 202
    bench.wait(accepted.json()["id"])
    result = http.get(accepted.headers["location"]).json()
    assert (result["schema"], result["status"], result["incidents"]) == (1, "complete", [])
    assert result.pop("next_offset") is None
    assert result == bench.result(accepted.json()["id"])
    assert_undisturbed(result)


def test_pages_of_rounds_add_up_to_the_export(bench: Bench, http: httpx.Client) -> None:
    whole = bench.run(SMALL)
    pages = [http.get(f"/v1/runs/{whole['id']}", params={"offset": n, "limit": 2}).json() for n in (0, 2, 4, 6)]
    assert [page["next_offset"] for page in pages] == [2, 4, None, None]
    assert [entry for page in pages for entry in page["rounds"]] == whole["rounds"]


def test_runs_are_listed_newest_first_in_pages(bench: Bench) -> None:
    ids = [bench.start(SMALL) for _ in range(3)]
    pages = [bench.cpu.runs(offset, 2) for offset in (0, 2)]
    assert [(page["total"], page["next_offset"]) for page in pages] == [(3, 2), (3, None)]
    assert [run["id"] for page in pages for run in page["runs"]] == ids[::-1]


def test_cancel_keeps_the_finished_rounds_and_frees_the_hosts(bench: Bench, http: httpx.Client) -> None:
    # A run that an earlier test deleted as it began may leave a session, until the host frees it as abandoned.
    wait_for(lambda: sessions(bench, http) == [0, 0], "the hosts to free earlier runs")
    run_id = bench.start(ENDLESS)
    bench.wait(run_id, rounds=3)
    assert sessions(bench, http) == [1, 1]
    cancelled = bench.cpu.cancel(run_id)
    assert cancelled["status"] == "cancelled"
    assert bench.cpu.cancel(run_id) == cancelled
    assert_undisturbed(bench.result(run_id))
    wait_for(lambda: sessions(bench, http) == [0, 0], "the hosts to free the run")


def test_a_long_round_shows_its_progress(bench: Bench, http: httpx.Client) -> None:
    # This round would outlast the patience of the test many times.
    long = {"network.ues": 100, "scheduler.association": "all", "spectral_efficiency.draws": 100_000}
    run_id = bench.start(cfemu.Scenario.load("book", long | {"radio.timing_error_samples": 0.1}))
    wait_for(lambda: http.get(f"/v1/runs/{run_id}").json()["round_progress"] > 0, "the round to make progress")
    series = http.get(f"/v1/runs/{run_id}/view/series").json()
    assert (series["rounds_done"], 0 < series["round_progress"] < 1) == (0, True)


@pytest.mark.parametrize("body", [{"preset": "paper-fitted"}, {"preset": "Book", "network": {"aps": 8, "ues": 4}}])
def test_a_posted_scenario_may_name_a_preset(bench: Bench, http: httpx.Client, body: dict) -> None:
    result = bench.result(http.post("/v1/runs", json=body).json()["id"])
    assert result["scenario"] == saved_values(cfemu.Scenario.load(body))
    assert result["scenario"]["radio"] != cfemu.Scenario().model_dump(mode="json")["radio"]


@pytest.mark.parametrize(
    ("body", "complaint"),
    [
        ({"preset": "boook"}, "Did you mean 'book'"),
        ({"preset": None}, "is not a preset"),
        ({"preset": ["book"]}, "is not a preset"),
        ({"preset": "book", "network": 5}, "must be a table"),
        ({"preset": "book", "network": {"rx_power_dbm": "power.csv"}}, "never opens a file"),
        ({"preset": "book", "radio": {"snr": 1}}, "radio.snr_db"),
    ],
)
def test_a_bad_preset_or_key_beside_it_gets_422(http: httpx.Client, body: dict, complaint: str) -> None:
    refused = http.post("/v1/runs", json=body)
    assert (refused.status_code, complaint in refused.json()["error"]) == (422, True), refused.text


def test_a_round_with_more_rows_than_one_piece_reads_whole(bench: Bench, http: httpx.Client) -> None:
    scenario = {"network": {"aps": 130, "ues": 100}, "scheduler": {"scheme": "pool", "association": "all"}}
    result, (local,) = bench.run(scenario), cfemu.run(scenario, mode="inprocess", links=True)["rounds"]
    assert len(local["links"]) == 13_000 > ROWS_AT_ONCE
    assert_undisturbed(result)
    assert http.get(f"/v1/runs/{result['id']}").json()["rounds"] == result["rounds"]
    assert len(http.get(f"/v1/runs/{result['id']}/view/links.csv").text.splitlines()) == 1 + 13_000


def test_a_complete_run_frees_the_hosts_and_cannot_be_cancelled(bench: Bench, http: httpx.Client) -> None:
    assert bench.cpu.cancel(bench.run(SMALL)["id"])["status"] == "complete"
    wait_for(lambda: sessions(bench, http) == [0, 0], "the hosts to free the run")


def test_delete_stops_a_run_and_leaves_nothing(bench: Bench, http: httpx.Client) -> None:
    run_id = bench.start(ENDLESS)
    bench.wait(run_id, rounds=1)
    assert http.delete(f"/v1/runs/{run_id}").status_code == 204
    for method, rest in (("GET", ""), ("GET", "/export"), ("POST", "/cancel"), ("DELETE", "")):
        refused = http.request(method, f"/v1/runs/{run_id}{rest}")
        assert (refused.status_code, refused.json()["error"]) == (404, f"there is no run {run_id}")
    assert metrics(http, bench.url)["cfemu_active_runs"] == 0


def test_the_commands_list_cancel_export_and_delete(bench: Bench, tmp_path: Path) -> None:
    def runs(*arguments: str) -> str:
        status, out, err = called("runs", *arguments, cpu=bench.url, token=bench.token)
        assert status == 0, err
        return out

    complete, run_id = bench.run(SMALL), bench.start(ENDLESS)
    _, row, more = runs("list", "--limit", "1").splitlines()
    assert (row.split()[:2], more) == ([run_id, "running"], "1 more: add --offset 1")
    assert size_text(complete["size_bytes"]) in runs("list").splitlines()[2]
    assert f"Run {run_id} is cancelled" in runs("cancel", run_id)
    assert json.loads(runs("export", complete["id"])) == complete
    runs("export", complete["id"], "--out", str(tmp_path))
    assert json.loads((tmp_path / "result.json").read_text())["summary"] == complete["summary"]
    runs("delete", run_id)
    status, _, err = called("runs", "export", run_id, cpu=bench.url, token=bench.token)
    assert (status, f"there is no run {run_id}" in err) == (2, True)


def test_concurrent_runs_do_not_affect_each_other(bench: Bench) -> None:
    background = bench.start(ENDLESS)
    schemes = ("aps", "ci", "master-ap", "aps", "ci")
    scenarios = [STATEFUL.replace({"seed": n, "rounds": 6, "scheduler.scheme": s}) for n, s in enumerate(schemes)]
    for result in map(bench.result, [bench.start(scenario) for scenario in scenarios]):
        assert result["status"] == "complete"
        assert_undisturbed(result)
    assert bench.cpu.cancel(background)["status"] == "cancelled"


def test_a_full_queue_answers_429_until_there_is_room(bench: Bench, http: httpx.Client) -> None:
    with bench.frozen("ap"):
        ids = [bench.start(SMALL) for _ in range(limits.QUEUED_RUNS)]
        refused = http.post("/v1/runs", json=SMALL)
        assert (refused.status_code, refused.headers["retry-after"]) == (429, "1")
        with pytest.raises(BusyError, match="64 runs are playing, paused or queued"):
            bench.start(SMALL)
        for queued in ids[8:]:
            bench.cpu.delete(queued)
        last = bench.start(SMALL)
    assert bench.result(last)["status"] == "complete"


def test_metrics_count_hosts_rounds_and_requests(bench: Bench, http: httpx.Client) -> None:
    counted = {
        bench.url: "cfemu_round_seconds_count",
        bench.service("ap").url: "cfemu_http_requests_total /v1/sessions/{run}/training 200",
        bench.service("ue").url: "cfemu_http_requests_total /v1/sessions/{run}/pilots 200",
    }
    before = [metrics(http, url).get(name, 0) for url, name in counted.items()]
    bench.run(SMALL)
    assert [metrics(http, url)[name] for url, name in counted.items()] == [count + 5 for count in before]
    cpu = metrics(http, bench.url)
    assert (cpu["cfemu_hosts ap"], cpu["cfemu_hosts ue"], cpu["cfemu_incidents_total"]) == (1, 1, 0)
