"""A paused run, driven as a controller in another language would: with plain JSON."""

from concurrent.futures import ThreadPoolExecutor

import pytest

import cfemu
from cfemu.testing.results import assert_same_results
from tests.faults.programs import called
from tests.rules import strongest_ue
from tests.support import local

SMALL = {"rounds": 3, "network": {"aps": 3, "ues": 6, "area_m": 30}, "mobility": {"speed_mps": 40}}
ONE_LINK = {"ap": [0], "ue": [0], "offset": [0]}


def paused(http, **sections):
    return http.post("/v1/runs?paused=true", json=SMALL | sections).raise_for_status().headers["location"]


def test_a_controller_decides_each_round_from_the_problem(bench, http):
    run, previous = paused(http, scheduler={"scheme": "octave:strongest", "options": {"K": 1}}), None
    head = http.get(run).json()
    assert (head["status"], head["paused"], head["rounds_done"]) == ("running", True, 0)
    assert " paused " in called("runs", "list", "--cpu", bench.url)[1]
    entries = []
    for index in range(3):
        problem = http.get(f"{run}/problem?matrices=false").json()
        assert (problem["round"], problem["options"], problem["offsets"]) == (index, {"K": 1}, 64)
        assert (problem["previous"], problem["rx_power_dbm"]) == (previous, None)
        links = problem["candidates"]
        best = {ap: ue for _, ap, ue in sorted(zip(links["rx_power_dbm"], links["ap"], links["ue"], strict=True))}
        previous = {
            "ap": sorted(best),
            "ue": [best[ap] for ap in sorted(best)],
            "offset": [0] * len(best),
            "operations": None,
        }
        entries.append(http.post(f"{run}/step", json={"schedule": previous}).json())
    result = http.get(run).json()
    assert (result["status"], result["paused"], result["rounds"]) == ("complete", False, entries)
    assert_same_results(result, cfemu.run(SMALL, scheme=strongest_ue, mode="inprocess", links=True))
    assert http.get(f"{run}/problem").status_code == http.post(f"{run}/step").status_code == 409


def test_steps_without_a_body_play_the_scheme_each_once_however_they_race(http):
    run = paused(http)
    with ThreadPoolExecutor(4) as pool:
        answers = list(pool.map(lambda _: http.post(f"{run}/step"), range(4)))
    assert sorted(answer.json().get("round", answer.status_code) for answer in answers) == [0, 1, 2, 409]
    assert_same_results(http.get(run).json(), local(**SMALL))


def test_a_step_that_names_its_round_is_safe_to_repeat(http):
    run = paused(http)
    for index in range(3):
        first, again = (http.post(f"{run}/step", json={"round": index, "schedule": ONE_LINK}) for _ in range(2))
        assert first.json() == again.json()
        assert http.get(run).json()["rounds_done"] == index + 1
        for other in ({"schedule": ONE_LINK | {"offset": [1]}}, {}, {"round": index + 2, "schedule": ONE_LINK}):
            assert http.post(f"{run}/step", json={"round": index} | other).status_code == 409


@pytest.mark.parametrize(
    ("body", "complaint"),
    [
        ({"schedule": ONE_LINK | {"ue": [6]}}, "does not exist"),
        ({"schedule": ONE_LINK | {"ue": [0, 1]}}, "equally long"),
        ({"schedule": ONE_LINK | {"offset": [0.5]}}, "schedule.offset[0]"),
        ({"schedule": ONE_LINK | {"ap": [2**70]}}, "schedule.ap[0]"),
        (ONE_LINK, "ap: unknown key"),
    ],
)
def test_a_bad_step_is_refused_and_the_run_waits_on(http, body, complaint):
    run = paused(http)
    refused = http.post(f"{run}/step", json=body)
    assert refused.status_code == 422
    assert complaint in refused.json()["error"]
    assert "nearest" not in refused.json()["error"]
    assert http.post(f"{run}/step").json()["round"] == 0


def test_paused_runs_keep_no_other_run_waiting_and_only_they_take_steps(bench, http):
    runs = [paused(http) for _ in range(5)]
    assert bench.run(SMALL)["status"] == "complete"
    free = bench.start(SMALL | {"rounds": 10**6})
    assert "is not paused" in http.post(f"/v1/runs/{free}/step").json()["error"]
    assert http.post(f"{runs[0]}/cancel").json()["status"] == "cancelled"
    assert "is cancelled" in http.post(f"{runs[0]}/step").json()["error"]
    assert http.post(f"{runs[4]}/step").status_code == 200
    assert http.post("/v1/runs/none/step").status_code == 404
